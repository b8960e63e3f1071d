"""Tracing: the dual active-set method, which follows a QP's bounds one change at a time."""
