import { causeOf } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Wire } from "../../base/wire.ts";
import type { Tunnel } from "../mux/tunnel.ts";

/** A link that nobody wants is closed after this many seconds without use. */
const SURPLUS_TICKS = 10;
const PAUSE_AFTER_FAILURE_MS = 5_000;

/** Keeps as many data links as the two ends of a tunnel could use. */
export class DataLinkDialler {
  #dialling = 0;
  #pausedUntil = 0;
  #epoch = new AbortController();

  /** `dial` gives a connection that the relay has joined to the tunnel. */
  constructor(readonly reporter: Reporter, readonly dial: (signal: AbortSignal) => Promise<Wire>) {}

  /** To be called when the demand may have changed, and every second. */
  review(tunnel: Tunnel): void {
    const { dataLinks, demand } = tunnel;
    if (tunnel.isAway) return;
    for (const link of dataLinks.all) {
      if (dataLinks.size > demand && link.unusedTicks >= SURPLUS_TICKS) dataLinks.drop(link);
    }
    if (!tunnel.isOpen || performance.now() < this.#pausedUntil) return;
    for (let count = dataLinks.size + this.#dialling; count < demand; count++) this.#add(tunnel);
  }

  /** The main link is lost, and with it the path that these dials were on. */
  cancel(): void {
    this.#epoch.abort();
    this.#epoch = new AbortController();
    this.#pausedUntil = 0;
  }

  async #add(tunnel: Tunnel): Promise<void> {
    const { signal } = this.#epoch;
    this.#dialling++;
    try {
      const wire = await this.dial(signal);
      if (signal.aborted || tunnel.isAway) return wire.close();
      tunnel.join(wire);
      const links = tunnel.dataLinks.size;
      this.reporter.detail("data-link", `Added a data link, which makes ${links}`, { links });
    } catch (error) {
      if (signal.aborted) return;
      this.#pausedUntil = performance.now() + PAUSE_AFTER_FAILURE_MS;
      this.reporter.detail("data-link", `No data link: ${causeOf(error)}`);
    } finally {
      this.#dialling--;
    }
  }
}
