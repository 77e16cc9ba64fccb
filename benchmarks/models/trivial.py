import time


def trivial(a, b, c):
    return a * b + c


def slow(a, b, c):
    """Uses 5 ms of processor time: a sleep would overlap even on one core."""
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        sum(range(500))
    return a * b + c
