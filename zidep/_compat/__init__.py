"""Every use of another library's private parts. tests/test_compat.py checks what each relies on.

This imports nothing of zidep.
"""
