import { piecesOf } from "../base/chunk.ts";
import type { BatchIo, Endpoint, Framing } from "../base/endpoint.ts";
import { WriteQueue } from "../base/batch_writer.ts";
import { type Batch, type ChunkOrBatch, isChunk } from "../base/batch.ts";
import { runningTime } from "../base/time.ts";
import { TERMINAL } from "../local/halves.ts";
import { NEXT_READ, NEXT_WRITE, type ReadState, type WriteState } from "./states.ts";

/** The most of a stream that goes into one datagram. */
const DATAGRAM_SLICE = 16 << 10;

const RECENT_MS = 20;

/** How a peer came to the router. */
export interface Attachment {
  /** A child, a generator or stdio is `local`. */
  readonly kind: "inbound" | "outbound" | "local";
  /** Which listen or target argument it belongs to. */
  readonly side?: number;
}

/** Why a peer was closed. Any of them may come with a `failure`. */
export type Ending =
  /** Both directions were over, or its partner left. */
  | "done"
  /** A limit that the user set, `-w` or `-q`, ran out. */
  | "limit"
  /** It was idle, and was closed to make room or at the idle limit. */
  | "expired"
  | "stalled"
  | "stopped";

/** An endpoint that the router owns, with its writer and the state of each direction. */
export class Peer {
  partner?: Peer;
  /** Whose data it was sent last. */
  lastHeard?: Peer;
  /** How many chunks it has been sent since it last sent one. */
  chunksInARow = 0;
  received = 0;
  sent = 0;
  /** Writes that have yet to settle. */
  writes = 0;
  /** Whether a chunk from it is waiting for its recipients to take it. */
  delivering = false;
  /** How many chunks have been read from it and have yet to be passed on. */
  undelivered = 0;
  /** Whether it has ended, and has said that it will take no more either. */
  hasHungUp = false;
  /** Whether it stopped sending, of its own accord, before its partner did. */
  endedFirst = false;
  /** What went wrong, if anything did. It is then closed with a reset. */
  failure?: unknown;
  lastActive = runningTime();
  /** Its index in the roster. */
  index = 0;
  cancelReview?: () => void;
  cancelDeadline?: () => void;

  /** Set for an accelerated endpoint, which is read through this instead of its readable. */
  readonly batchReader?: BatchIo["batchReader"];

  readonly #writer: WritableStreamDefaultWriter<ChunkOrBatch> | WriteQueue;
  readonly #onWriteFailure: (peer: Peer, error: unknown) => void;
  readonly #over = Promise.withResolvers<void>();
  #reading: ReadState = "open";
  #writing: WriteState = "open";
  #ending?: Ending;
  #halfClose?: Promise<void>;
  #blockedSince?: number;
  #lastBacklog = 0;
  #lastWrittenAt = 0;
  #wake?: () => void;

  constructor(
    readonly endpoint: Endpoint,
    readonly attachment: Attachment,
    onWriteFailure: (peer: Peer, error: unknown) => void,
  ) {
    const { batchReader, batchWriter } = endpoint.batchIo ?? {};
    this.batchReader = batchReader;
    this.#writer = batchWriter ? new WriteQueue(batchWriter) : endpoint.writable.getWriter();
    this.#onWriteFailure = onWriteFailure;
  }

  /** Resolves once it is closed and all that it sent has been passed on. */
  get done(): Promise<void> {
    return this.#over.promise;
  }

  get reading(): ReadState {
    return this.#reading;
  }

  get writing(): WriteState {
    return this.#writing;
  }

  /** Why it was closed, once it is. */
  get ending(): Ending | undefined {
    return this.#ending;
  }

  get ended(): boolean {
    return this.#reading === "ended";
  }

  get isClosed(): boolean {
    return this.#writing === "closed";
  }

  /** Whether its close has begun, or is over. */
  get isLeaving(): boolean {
    return this.#writing !== "open" && this.#writing !== "half-closed";
  }

  advanceReading(state: ReadState): void {
    if (state === "draining") this.endedFirst = !this.isClosed && this.partner?.reading === "open";
    if (NEXT_READ[this.#reading].includes(state)) this.#reading = state;
    this.#settle();
  }

  /** False if that state cannot follow the present one. */
  advanceWriting(state: Exclude<WriteState, "closed">): boolean {
    if (!NEXT_WRITE[this.#writing].includes(state)) return false;
    this.#writing = state;
    return true;
  }

  /** False if it is closed already. */
  markClosed(ending: Ending): boolean {
    if (this.isClosed) return false;
    this.#writing = "closed";
    this.#ending = ending;
    this.#settle();
    return true;
  }

  #settle(): void {
    if (this.ended && this.isClosed) this.#over.resolve();
  }

  get isLocal(): boolean {
    return this.attachment.kind === "local";
  }

  get isDatagram(): boolean {
    return this.endpoint.framing === "datagram" && !this.isLocal;
  }

  get takesData(): boolean {
    return !this.#halfClose && !this.isClosed && this.failure === undefined;
  }

  /** Whether `send` may be given this batch. */
  takes(batch: Batch): boolean {
    return this.#writer instanceof WriteQueue && this.#writer.target.takes(batch);
  }

  /** Borrows a chunk that was framed as `framing`. Never rejects. */
  async send(chunk: ChunkOrBatch, framing: Framing): Promise<void> {
    if (!this.takesData) return;
    this.writes++;
    try {
      if (
        chunk.length > DATAGRAM_SLICE && framing === "stream" && this.isDatagram && isChunk(chunk)
      ) {
        for (const piece of piecesOf(chunk, DATAGRAM_SLICE)) await this.#writer.write(piece);
      } else await this.#writer.write(chunk);
      this.sent += chunk.length;
      this.lastActive = runningTime();
      this.#blockedSince = undefined;
    } catch (error) {
      this.#onWriteFailure(this, error);
    } finally {
      this.writes--;
    }
  }

  /** Half-closes after the writes in progress. Never rejects. */
  endWrite(): Promise<void> {
    if (this.#halfClose) return this.#halfClose;
    this.advanceWriting("half-closed");
    // Stages may still hold data, so this counts as a write, and gets a whole limit of its own.
    if (this.writes++ === 0) this.lastActive = runningTime();
    return this.#halfClose = this.#writer.close()
      .catch((error) => this.#onWriteFailure(this, error))
      .then(() => {
        this.writes--;
        this.lastActive = runningTime();
      });
  }

  /** A slow reader can take minutes over one write, so progress is read from the backlog. */
  #noteProgress(): number {
    const backlog = this.sent > 0 || this.writes > 0 ? this.endpoint.backlog?.() ?? 0 : 0;
    const writtenAt = this.endpoint.lastWrittenAt?.() ?? 0;
    if (writtenAt !== this.#lastWrittenAt || (backlog !== this.#lastBacklog && backlog > 0)) {
      this.lastActive = runningTime();
      this.#blockedSince = undefined;
    }
    this.#lastWrittenAt = writtenAt;
    return this.#lastBacklog = backlog;
  }

  /** Whether it has been sent part of a stream, and not the end. Typed input never counts as a part. */
  get lacksAnEnd(): boolean {
    if (this.isDatagram) return false;
    if (this.writes > 0) return true;
    const source = this.#halfClose ? undefined : this.lastHeard;
    return source !== undefined && !source.ended && !source.isDatagram &&
      source.endpoint.protocol !== TERMINAL;
  }

  /** Whether it has yet to take something that it was sent. */
  get isBehind(): boolean {
    return this.#noteProgress() > 0 || this.writes > 0;
  }

  /** How long nothing has moved either way. A peer that we are holding up is not silent. */
  silence(): number {
    // The backlog takes system calls, which a recently active peer does not need.
    if (runningTime() - this.lastActive >= RECENT_MS) this.#noteProgress();
    const deadlocked = this.writes > 0 && this.partner?.isLocal === false &&
      this.partner.writes > 0;
    if (this.delivering && !deadlocked) this.lastActive = runningTime();
    return runningTime() - this.lastActive;
  }

  /** How long a write has been waiting with none of it taken, counted from the first asking. */
  blockedFor(): number {
    if (this.writes === 0) return 0;
    this.#noteProgress();
    return runningTime() - (this.#blockedSince ??= runningTime());
  }

  /** Resolves at the next `wake`, which says that its held data may now have a recipient. */
  untilWoken(): Promise<void> {
    return new Promise((resolve) => this.#wake = resolve);
  }

  wake(): void {
    this.#wake?.();
  }
}
