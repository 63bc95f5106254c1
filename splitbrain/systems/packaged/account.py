from splitbrain.databases.account import AS_NOBODY, hand_over_data, password

__all__ = ["AS_NOBODY", "hand_over_data", "password"]
