// `shm:PATH`. A guest reads the header, then asks for a slot on the Unix socket at PATH.sock.
import { equals } from "../../base/bytes.ts";
import type { Listener } from "../../base/endpoint.ts";
import { causeOf, Failure, ignore, UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { encode } from "../../base/text.ts";
import { readExactly, type Wire, writeAll } from "../../base/wire.ts";
import { libc } from "../../os/libc.ts";
import { LINUX } from "../../os/platform.ts";
import type { Driver, Location } from "../driver.ts";
import { awaiting, closingOnFailure, handshaking } from "../handshake.ts";
import { unixDriver } from "../unix/stream.ts";
import { KEY_BYTES } from "./layout.ts";
import { openSegment, Segment } from "./segment.ts";
import { ShmWire } from "./wire.ts";

const SUFFIX = ".sock";
const MAX_PATH_BYTES = 107 - SUFFIX.length;
/** The first byte of the listener's answer. The second is the slot. */
const [GRANTED, WRONG_KEY, FULL, NO_MEMORY] = [0, 1, 2, 3];
const REFUSALS: Record<number, string> = {
  [WRONG_KEY]: "the file is not the one that its listener made",
  [FULL]: "every slot for a guest is taken",
  [NO_MEMORY]: "there is no room for another guest's rings",
};

function doorbellOf({ host }: Location): Location {
  const bad = (why: string) => new UsageError(`bad address 'shm:${host}': ${why}`);
  if (!LINUX) throw bad("shared memory is available on Linux only");
  if (host.startsWith("@")) throw bad("it needs a file, such as shm:/dev/shm/app");
  if (encode(host).length > MAX_PATH_BYTES) throw bad(`the limit is ${MAX_PATH_BYTES} bytes`);
  return { host: host + SUFFIX, port: 0 };
}

async function dial(sockets: Driver<Wire>, target: Location, signal: AbortSignal): Promise<Wire> {
  const socket = doorbellOf(target);
  const { fd, layout } = openSegment(target.host);
  try {
    const doorbell = await sockets.dial(socket, signal);
    const number = await closingOnFailure(doorbell, signal, async () => {
      await writeAll(doorbell, layout.key);
      const answer = readExactly(doorbell, 2, "its listener closed without an answer");
      const [verdict, slot] = await awaiting("its listener gave no answer", signal, answer);
      if (verdict === GRANTED && slot < layout.guests) return slot;
      throw new Failure(REFUSALS[verdict] ?? "its listener's answer is garbled");
    });
    const slot = { side: "guest", path: target.host, fd, layout, number } as const;
    return await closingOnFailure(
      doorbell,
      signal,
      () => Promise.try(() => new ShmWire(slot, doorbell)),
    );
  } finally {
    libc.close(fd);
  }
}

async function admit(segment: Segment, doorbell: Wire): Promise<Wire> {
  const { path, fd, layout } = segment;
  const refuse = async (verdict: number, detail = "") => {
    await writeAll(doorbell, Uint8Array.of(verdict, 0)).catch(ignore);
    return new Failure(REFUSALS[verdict] + detail);
  };
  const key = await readExactly(doorbell, KEY_BYTES, "it closed before it had sent the key");
  if (!equals(key, layout.key)) throw await refuse(WRONG_KEY);
  let number: number | undefined;
  let wire: Wire | undefined;
  try {
    number = segment.take();
    const onVacant = () => segment.free(number!);
    if (number !== undefined) {
      wire = new ShmWire({ side: "listener", path, fd, layout, number, onVacant }, doorbell);
    }
  } catch (error) {
    if (number !== undefined) segment.free(number);
    throw await refuse(NO_MEMORY, `: ${causeOf(error)}`);
  }
  if (!wire) throw await refuse(FULL);
  // A guest that has left already shows as a reset.
  await writeAll(doorbell, Uint8Array.of(GRANTED, number!)).catch(ignore);
  return wire;
}

async function listen(
  sockets: Driver<Wire>,
  location: Location,
  reporter: Reporter,
): Promise<Listener<Wire>> {
  const socket = doorbellOf(location);
  // Fails if a live listener holds it, so whatever segment is at the path afterwards is stale.
  const doorbells = await sockets.listen(socket);
  let segment: Segment;
  try {
    segment = new Segment(location.host);
  } catch (error) {
    doorbells.close();
    throw error;
  }
  const guests = handshaking(
    doorbells,
    "SHM",
    reporter,
    (doorbell) => admit(segment, doorbell),
  );
  const close = () => {
    segment.close();
    guests.close();
  };
  return { ...guests, addresses: [{ host: location.host }], close };
}

export function shmDriver(reporter: Reporter): Driver<Wire> {
  const sockets = unixDriver(reporter, { mode: 0o600 });
  return {
    dial: (target, signal) => dial(sockets, target, signal),
    listen: (location) => listen(sockets, location, reporter),
  };
}
