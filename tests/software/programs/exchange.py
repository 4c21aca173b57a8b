"""A child finds a block of shared memory by its name, and answers in it."""

import multiprocessing
import os
from multiprocessing.shared_memory import SharedMemory

SIZE = 1 << 20


def answer(name: str) -> None:
    block = SharedMemory(name)
    block.buf[-5:] = bytes(block.buf[:5]).upper()[::-1]
    block.close()


def ask(start_method: str) -> str:
    block = SharedMemory(create=True, size=SIZE)
    block.buf[:5] = b"hello"
    child = multiprocessing.get_context(start_method).Process(target=answer, args=(block.name,))
    child.start()
    child.join()
    reply = bytes(block.buf[-5:]).decode()
    block.close()
    block.unlink()
    return reply


if __name__ == "__main__":
    for method in ("fork", "spawn"):
        print(f"{method}: {ask(method)}", flush=True)
    print("left in /dev/shm:", os.listdir("/dev/shm"))
