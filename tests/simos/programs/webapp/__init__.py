"""Lists behind aiohttp, as a package that is run with `-m`."""
