// The controlling end of a new pseudo-terminal, on Linux.
import { codeOf } from "../base/errors.ts";
import { encode } from "../base/text.ts";
import { Descriptor } from "./descriptor.ts";
import { libc, orThrow } from "./libc.ts";
import { C } from "./platform.ts";
import { WRITABLE } from "./poller.ts";
import { endOfFileCharacter, setUpTerminal, type TerminalSetup } from "./termios.ts";

const [TIOCSPTLCK, TIOCGPTN, FIONREAD] = [0x40045431n, 0x80045430n, 0x541bn];
const [O_RDWR, O_NOCTTY] = [2, 0x100];
const [POLLIN, POLLHUP] = [1, 0x10];

const OPEN_FLAGS = O_RDWR | O_NOCTTY | C.O_NONBLOCK | C.O_CLOEXEC;

const open = (path: string) => orThrow(libc.open(encode(`${path}\0`), OPEN_FLAGS));

export class Pty {
  /** The device that programs open. */
  readonly path: string;
  readonly #master = new Descriptor(open("/dev/ptmx"), false);
  /** While this is open, the last program to close the device does not end it. */
  #held?: number;

  constructor(setup: TerminalSetup) {
    try {
      const number = new Int32Array(1);
      orThrow(libc.ioctl(this.#master.fd, TIOCSPTLCK, number));
      orThrow(libc.ioctl(this.#master.fd, TIOCGPTN, number));
      this.path = `/dev/pts/${number[0]}`;
      this.#held = open(this.path);
      setUpTerminal(this.#held, setup);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** From now on, reading ends when nobody has the device open. */
  release(): void {
    if (this.#held !== undefined) this.#held = void libc.close(this.#held);
  }

  /** Whether a program has the device open, or has left something to read. */
  get isInUse(): boolean {
    const request = Int32Array.of(this.#master.fd, POLLIN);
    libc.poll(request, 1n, 0);
    return (request[1] >> 16 & (POLLIN | POLLHUP)) !== POLLHUP;
  }

  /**
   * How much of what was written a program could read now. More may wait behind a full 4 KiB.
   * Unknown if the device has been released, and a program has claimed it for itself alone.
   */
  get unread(): number | undefined {
    const fd = this.#held ?? libc.open(encode(`${this.path}\0`), OPEN_FLAGS);
    if (fd < 0) return undefined;
    const count = new Int32Array(1);
    // Polling makes the kernel hand over what is still on its way to the device.
    libc.poll(Int32Array.of(fd, POLLIN), 1n, 0);
    libc.ioctl(fd, FIONREAD, count);
    if (fd !== this.#held) libc.close(fd);
    return count[0];
  }

  /** Changes as programs read, but only every 8 s, so that nobody can time keystrokes by it. */
  get lastReadAt(): number | undefined {
    return Deno.statSync(this.path).atime?.getTime();
  }

  /** A device that gives whole lines would keep a last one that has no end. */
  async finishLine(): Promise<void> {
    const character = endOfFileCharacter(this.#master.fd);
    if (character !== undefined) await this.write(Uint8Array.of(character));
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#master.read(buffer).catch((error) => {
      if (codeOf(error) === "EIO") return null;
      throw error;
    });
  }

  write(bytes: Uint8Array): Promise<number> {
    // With nobody there a full terminal would never empty, and epoll would not wait for it to.
    const write = () => {
      const result = libc.write(
        this.#master.fd,
        bytes as Uint8Array<ArrayBuffer>,
        BigInt(bytes.length),
      );
      return result === -C.EAGAIN && !this.isInUse ? -C.EIO : result;
    };
    return this.#master.retry(WRITABLE, write);
  }

  close(): void {
    this.release();
    this.#master.close();
  }
}
