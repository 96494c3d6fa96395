import type { Endpoint } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import { Incoming } from "./incoming.ts";

/** An endpoint as a probe uses it. Its streams are not touched until needed: they load slowly. */
export class Connection {
  #incoming?: Incoming;
  #writer?: WritableStreamDefaultWriter<Uint8Array>;

  constructor(readonly endpoint: Endpoint) {}

  get incoming(): Incoming {
    return this.#incoming ??= new Incoming(this.endpoint.readable);
  }

  send(bytes: Uint8Array): Promise<void> {
    return (this.#writer ??= this.endpoint.writable.getWriter()).write(bytes);
  }

  /** Sends without waiting. If that fails, what the peer said or how it left explains more. */
  post(bytes: Uint8Array): void {
    this.send(bytes).catch(ignore);
  }
}
