// One end of a named pipe. A pipe has no half-close, so on a pipe of messages an empty one stands for
// the end of the data, as it does for Docker.
import { Failure } from "../../base/errors.ts";
import { bindDll, closeHandle, openDll, wide, windowsError } from "./dll.ts";
import { overlapped, watchHandle } from "./overlapped.ts";

const kernel = (name: string, fails: "zero" | "negative", ...parameters: Deno.NativeType[]) =>
  bindDll("kernel32", name, fails, ...parameters);
const createFile = kernel(
  "CreateFileW",
  "negative",
  ...["buffer", "u32", "u32", "usize", "u32", "u32", "usize"] as const,
);
const createPipe = kernel(
  "CreateNamedPipeW",
  "negative",
  ...["buffer", "u32", "u32", "u32", "u32", "u32", "u32", "buffer"] as const,
);
const connectPipe = kernel("ConnectNamedPipe", "zero", "usize", "buffer");
const pipeInfo = kernel("GetNamedPipeInfo", "zero", "usize", "buffer", "usize", "usize", "usize");
const setPipeState = kernel("SetNamedPipeHandleState", "zero", "usize", "buffer", "usize", "usize");
const readFile = kernel("ReadFile", "zero", "usize", "buffer", "u32", "usize", "buffer");
const writeFile = kernel("WriteFile", "zero", "usize", "buffer", "u32", "usize", "buffer");
const cancelIo = kernel("CancelIoEx", "zero", "usize", "usize");
const parseSecurity = bindDll(
  "advapi32",
  "ConvertStringSecurityDescriptorToSecurityDescriptorW",
  "zero",
  ...["buffer", "u32", "buffer", "usize"] as const,
);

const GENERIC_READ_WRITE = 0xc000_0000;
const OPEN_EXISTING = 3;
const FILE_FLAG_OVERLAPPED = 0x4000_0000;
const FILE_FLAG_FIRST_PIPE_INSTANCE = 0x8_0000;
/** SECURITY_SQOS_PRESENT and SECURITY_IDENTIFICATION: a server may learn who we are, not act as us. */
const IDENTIFY_ONLY = 0x11_0000;
const PIPE_ACCESS_DUPLEX = 3;
const PIPE_READMODE_MESSAGE = 2;
const PIPE_TYPE_MESSAGE = 4;
const PIPE_REJECT_REMOTE_CLIENTS = 8;
const PIPE_UNLIMITED_INSTANCES = 255;
const ERROR_ACCESS_DENIED = 5;
const ERROR_BROKEN_PIPE = 109;
const ERROR_PIPE_BUSY = 231;
const ERROR_NO_DATA = 232;
const ERROR_PIPE_NOT_CONNECTED = 233;
const ERROR_PIPE_CONNECTED = 535;
const BUFFER_BYTES = 64 << 10;

let attributes: BigUint64Array | undefined;

/** SECURITY_ATTRIBUTES for the owner and the system alone. By default everyone could read. */
function ownerOnly(): BigUint64Array {
  if (attributes) return attributes;
  const made = BigUint64Array.of(24n, 0n, 0n);
  const result = parseSecurity(wide("D:P(A;;GA;;;OW)(A;;GA;;;SY)"), 1, made.subarray(1), 0);
  if (result < 0) throw windowsError(result);
  return attributes = made;
}

let flush: ((handle: bigint) => Promise<number>) | undefined;

export class PipeEnd {
  #ended = false;
  #closed = false;

  private constructor(readonly handle: number, readonly kind: "server" | "messages" | "bytes") {
    try {
      watchHandle(handle);
    } catch (error) {
      closeHandle(handle);
      throw error;
    }
  }

  /** Nothing while every instance of the pipe is busy. */
  static open(path: string): PipeEnd | undefined {
    const flags = FILE_FLAG_OVERLAPPED | IDENTIFY_ONLY;
    const handle = createFile(wide(path), GENERIC_READ_WRITE, 0, 0, OPEN_EXISTING, flags, 0);
    if (handle === -ERROR_PIPE_BUSY) return undefined;
    if (handle < 0) throw windowsError(handle);
    const type = new Uint32Array(1);
    pipeInfo(handle, type, 0, 0, 0);
    if (!(type[0] & PIPE_TYPE_MESSAGE)) return new PipeEnd(handle, "bytes");
    setPipeState(handle, Uint32Array.of(PIPE_READMODE_MESSAGE), 0, 0);
    return new PipeEnd(handle, "messages");
  }

  /** An instance for one client. The first claims the name. */
  static create(path: string, first: boolean): PipeEnd {
    const handle = createPipe(
      wide(path),
      PIPE_ACCESS_DUPLEX | FILE_FLAG_OVERLAPPED | (first ? FILE_FLAG_FIRST_PIPE_INSTANCE : 0),
      PIPE_TYPE_MESSAGE | PIPE_READMODE_MESSAGE | PIPE_REJECT_REMOTE_CLIENTS,
      PIPE_UNLIMITED_INSTANCES,
      // With no buffer on the way out, a write is over only when the client has read it.
      ...[0, BUFFER_BYTES, 0],
      ownerOnly(),
    );
    if (first && (handle === -ERROR_ACCESS_DENIED || handle === -ERROR_PIPE_BUSY)) {
      throw new Failure("address already in use", "EADDRINUSE");
    }
    if (handle < 0) throw windowsError(handle);
    return new PipeEnd(handle, "server");
  }

  #run(start: (request: Uint8Array) => number, data?: Uint8Array): Promise<number> {
    // The handle of a closed pipe may be another's by now.
    return this.#closed ? Promise.resolve(-ERROR_NO_DATA) : overlapped(this.handle, start, data);
  }

  async untilConnected(): Promise<void> {
    const result = await this.#run((request) => connectPipe(this.handle, request));
    // A client may have come already, or come and gone, leaving its data.
    const came = result >= 0 || result === -ERROR_PIPE_CONNECTED || result === -ERROR_NO_DATA;
    if (!came || this.#closed) throw windowsError(result < 0 ? result : -ERROR_NO_DATA);
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (!this.#ended) {
      const start = (request: Uint8Array) =>
        readFile(this.handle, buffer, buffer.length, 0, request);
      const count = await this.#run(start, buffer);
      if (count > 0) return count;
      const left = count === -ERROR_BROKEN_PIPE || count === -ERROR_PIPE_NOT_CONNECTED;
      if (count < 0 && !left) throw windowsError(count);
      this.#ended = left || this.kind !== "bytes";
    }
    return null;
  }

  async #write(bytes: Uint8Array): Promise<number> {
    const start = (request: Uint8Array) => writeFile(this.handle, bytes, bytes.length, 0, request);
    const count = await this.#run(start, bytes);
    if (count < 0) throw windowsError(count);
    return count;
  }

  write(bytes: Uint8Array): Promise<number> {
    return bytes.length > 0 ? this.#write(bytes.subarray(0, BUFFER_BYTES)) : Promise.resolve(0);
  }

  /** A pipe of bytes has no way to say it. */
  async closeWrite(): Promise<void> {
    if (this.kind === "bytes" || this.#closed) return;
    if (this.kind === "messages") {
      // A server that reads bytes would take an empty message together with any data before it.
      flush ??= openDll("kernel32", "FlushFileBuffers", {
        parameters: ["usize"],
        result: "i32",
        nonblocking: true,
      });
      await flush(BigInt(this.handle));
    }
    // Not awaited, since a peer that has all it wants need never read it, or may have left.
    this.#write(new Uint8Array(1).subarray(0, 0)).catch(() => {});
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    cancelIo(this.handle, 0);
    closeHandle(this.handle);
  }
}
