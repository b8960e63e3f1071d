"""The schedules of primal-dual block coordinate updates, other than the serial one."""
