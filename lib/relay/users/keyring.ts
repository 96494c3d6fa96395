// Finds the user whose token a proof was made with. A client's hint leads straight to the key.
// A client from before revision 3 sends none, so each key is tried, within a share of the time.
import { ignore } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import { TokenKey } from "../../tunnel/link/token.ts";
import { type Binding, hintIn } from "../../tunnel/protocol.ts";
import type { Account } from "./account.ts";

export interface KeyHolder {
  readonly account: Account;
  readonly key: TokenKey;
}

/** So few that trying them all costs less than TLS did. */
const FEW_KEYS = 8;
/** The runtime's threads stretch tokens, and leave the main one free. */
const STRETCHERS = Math.min(navigator.hardwareConcurrency, 8);
/** After a search comes a pause this many times as long. */
const REST_PER_SEARCH = 3;

export class Keyring {
  readonly #holders = new Map<Account, KeyHolder>();
  readonly #byHint = new Map<string, KeyHolder[]>();
  /** Where each user last came from with no hint, so that their next link needs no search. */
  readonly #lastSource = new Map<KeyHolder, string>();
  readonly #unstretched: Account[] = [];
  #stretchers = 0;
  #progress = Promise.withResolvers<void>();
  /** The end of the line of searches, and of each source's own line. */
  #searches: Promise<unknown> = Promise.resolve();
  readonly #searchesOf = new Map<string, Promise<unknown>>();

  /** Stretching a token takes some 20 ms. Its client waits for that, and nobody else does. */
  add(account: Account): void {
    this.#unstretched.push(account);
    if (this.#stretchers < STRETCHERS) this.#stretch();
  }

  remove(account: Account): void {
    const holder = this.#holders.get(account);
    if (!holder) return;
    this.#holders.delete(account);
    this.#lastSource.delete(holder);
    const hint = holder.key.hint.toHex();
    const others = this.#byHint.get(hint)!.filter((other) => other !== holder);
    if (others.length > 0) this.#byHint.set(hint, others);
    else this.#byHint.delete(hint);
  }

  /** Gives nothing only once every token has been ruled out, since a client takes that as final. */
  async identify(
    binding: Binding,
    proof: Uint8Array,
    source: string,
    signal: AbortSignal,
  ): Promise<KeyHolder | undefined> {
    const hint = hintIn(binding.exposeNonce)?.toHex();
    const ruledOut = new Set<KeyHolder>();
    const among = async (holders: Iterable<KeyHolder>) => {
      for (const holder of holders) {
        if (ruledOut.has(holder)) continue;
        signal.throwIfAborted();
        if (await holder.key.verify("expose", binding, proof)) return holder;
        ruledOut.add(holder);
      }
    };
    while (true) {
      const [isComplete, progress] = [this.#stretchers === 0, this.#progress.promise];
      const found = await among(this.#likely(hint, source)) ??
        (hint === undefined && this.#holders.size > FEW_KEYS
          ? await this.#inTurn(source, () => among(this.#holders.values()))
          : undefined);
      if (found && hint === undefined && !found.account.isRemoved) {
        this.#lastSource.set(found, source);
      }
      if (found || isComplete) return found;
      await progress;
      signal.throwIfAborted();
    }
  }

  #likely(hint: string | undefined, source: string): KeyHolder[] {
    if (this.#holders.size <= FEW_KEYS) return [...this.#holders.values()];
    if (hint !== undefined) return this.#byHint.get(hint) ?? [];
    const last = this.#lastSource;
    return last.keys().filter((holder) => last.get(holder) === source).take(FEW_KEYS).toArray();
  }

  /** One search runs at a time, and sources take turns, so that a flood holds up its own source. */
  #inTurn<Result>(source: string, search: () => Promise<Result>): Promise<Result> {
    const joinLine = () => {
      let started = 0;
      const result = this.#searches.then(() => {
        started = performance.now();
        return search();
      });
      this.#searches = result.catch(ignore).then(async () => {
        const rest = Math.floor((performance.now() - started) * REST_PER_SEARCH);
        if (rest > 0) await sleep(rest);
      });
      return result;
    };
    const result = (this.#searchesOf.get(source) ?? Promise.resolve()).then(joinLine);
    const over = result.catch(ignore).then(() => {
      if (this.#searchesOf.get(source) === over) this.#searchesOf.delete(source);
    });
    this.#searchesOf.set(source, over);
    return result;
  }

  async #stretch(): Promise<void> {
    this.#stretchers++;
    for (let account; (account = this.#unstretched.shift());) {
      const key = account.isRemoved ? undefined : await TokenKey.from(account.user.token);
      if (!key || account.isRemoved) continue;
      const [holder, hint] = [{ account, key }, key.hint.toHex()];
      this.#holders.set(account, holder);
      this.#byHint.set(hint, [...this.#byHint.get(hint) ?? [], holder]);
      this.#noteProgress();
    }
    this.#stretchers--;
    this.#noteProgress();
  }

  #noteProgress(): void {
    this.#progress.resolve();
    this.#progress = Promise.withResolvers();
  }
}
