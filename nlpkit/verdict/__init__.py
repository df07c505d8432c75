"""The verdict on a point: a function of the problem, its start, the point and the multipliers.

Nothing here knows of a solve or a strategy. `docs/statuses.md` states the tests on one page.
"""
