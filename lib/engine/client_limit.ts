import { spareDescriptors } from "../os/process.ts";

export const MAX_CLIENTS = 50_000;
export const MAX_DATAGRAM_CLIENTS = 16_384;
export const MAX_CHILDREN = 1_024;
/** For listeners, and for the client that is waiting for its turn. */
const LISTENING_DESCRIPTORS = 8;

/** How many clients fit under the limit on open files, each needing this many. */
export function clientsThatFit(descriptorsEach: number): number {
  const spare = spareDescriptors(LISTENING_DESCRIPTORS);
  return Math.ceil(Math.max(spare - descriptorsEach + 1, 1) / descriptorsEach);
}

/** A limit on clients at once. */
export class ClientLimit {
  #taken = 0;
  #waiting: (() => void)[] = [];

  /** With `evicts`, an idle datagram peer gives way to a new one: such peers never say goodbye. */
  constructor(readonly capacity: number, readonly evicts = false) {}

  get full(): boolean {
    return this.#taken >= this.capacity;
  }

  /** Resolves when a client leaves or `wakeAll` is called. Someone else may get there first. */
  untilChange(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  take(): void {
    this.#taken++;
  }

  leave(): void {
    this.#taken--;
    this.wakeAll();
  }

  wakeAll(): void {
    for (const wake of this.#waiting.splice(0)) wake();
  }
}

/** The limit for a listener: `asked` for with `-m`, or else the most that is safe. */
export function clientLimitFor(
  asked: number | undefined,
  datagrams: boolean,
  descriptorsEach: number,
): ClientLimit {
  const most = Math.min(
    datagrams ? MAX_DATAGRAM_CLIENTS : MAX_CLIENTS,
    clientsThatFit(descriptorsEach),
  );
  return new ClientLimit(Math.min(asked ?? most, most), asked === undefined);
}
