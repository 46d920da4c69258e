"""Every use of another library's private parts, with a file for each library.

Each file says what it relies on, and tests/test_compat.py checks that this still holds.
"""
