"""Every use of another library's private parts. tests/compat checks what each relies on.

This imports nothing of zidep.
"""
