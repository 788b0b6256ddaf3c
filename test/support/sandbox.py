"""Runs a command under a seccomp filter, as a sandbox would.

Usage: sandbox.py RULES COMMAND...

RULES is a JSON list of {"call": NAME, "errno": NUMBER, "args": {INDEX: VALUE}}. A call that matches is not made, and fails
with that errno. With an errno of 0, it reports success.
"""
import ctypes
import json
import os
import platform
import struct
import sys

# The numbers on x86-64 and on arm64. Only the first has epoll_wait.
CALLS = {
    'socket': (41, 198), 'connect': (42, 203), 'sendto': (44, 206), 'recvfrom': (45, 207), 'shutdown': (48, 210),
    'bind': (49, 200), 'listen': (50, 201), 'getsockname': (51, 204), 'setsockopt': (54, 208), 'getsockopt': (55, 209),
    'sendfile': (40, 71), 'capset': (126, 91), 'prctl': (157, 167), 'sched_setaffinity': (203, 122),
    'epoll_wait': (232, None), 'epoll_ctl': (233, 21), 'epoll_pwait': (281, 22), 'accept4': (288, 242), 'statx': (332, 291),
    'recvmmsg': (299, 243), 'sendmmsg': (307, 269),
}
LOAD_WORD, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
SECCOMP_RET_ERRNO, SECCOMP_RET_ALLOW = 0x50000, 0x7FFF0000
PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, SECCOMP_MODE_FILTER = 22, 38, 2
# Offsets in struct seccomp_data.
NUMBER, ARGUMENTS = 0, 16


def instruction(code, value, skip_if_false=0):
    return struct.pack('HBBI', code, 0, skip_if_false, value)


def compile_rule(rule):
    number = CALLS[rule['call']][platform.machine() == 'aarch64']
    if number is None:
        return b''
    checks = [(NUMBER, number)] + [(ARGUMENTS + 8 * int(index), value) for index, value in rule.get('args', {}).items()]
    code = b''
    for done, (offset, value) in enumerate(checks, start=1):
        code += instruction(LOAD_WORD, offset) + instruction(JUMP_IF_EQUAL, value, 2 * (len(checks) - done) + 1)
    return code + instruction(RETURN, SECCOMP_RET_ERRNO | rule['errno'])


def prctl(*values):
    padded = (values + (0,) * 5)[:5]
    if ctypes.CDLL(None, use_errno=True).prctl(*map(ctypes.c_ulong, padded)) != 0:
        sys.exit(f'cannot install the filter: {os.strerror(ctypes.get_errno())}')


code = b''.join(map(compile_rule, json.loads(sys.argv[1]))) + instruction(RETURN, SECCOMP_RET_ALLOW)
filter_buffer = ctypes.create_string_buffer(code)
program = ctypes.create_string_buffer(struct.pack('HP', len(code) // 8, ctypes.addressof(filter_buffer)))
prctl(PR_SET_NO_NEW_PRIVS, 1)
prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, ctypes.addressof(program))
os.execvp(sys.argv[2], sys.argv[2:])
