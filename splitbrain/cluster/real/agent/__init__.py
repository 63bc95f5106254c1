"""The program that runs on each real host and obeys the controller. Standard library only."""
