"""The open BLE profile between an implant and the gateway, as docs/implant-profile.md specifies it.

Nothing here does I/O. Every `decode` gives a value or raises `ProfileError`.
"""
