// The relay's users as they are now, and which names and ports are whose.
import { Account, type Allowances, type User } from "./account.ts";
import { Keyring } from "./keyring.ts";

/** `a.b.c` gives `*.b.c` and `*.c`: the wildcards that cover a name, the closest first. */
export function wildcardsOver(name: string): string[] {
  const labels = name.split(".");
  return labels.slice(1).map((_, at) => ["*", ...labels.slice(at + 1)].join("."));
}

export class Roster {
  readonly keyring = new Keyring();
  #accounts = new Map<string | undefined, Account>();
  #nameOwners = new Map<string, Account>();
  #portOwners = new Map<number, Account>();

  constructor(readonly usual: Allowances = {}) {}

  get accounts(): Account[] {
    return [...this.#accounts.values()];
  }

  /** Whether anyone has a token of their own. */
  get hasUsers(): boolean {
    return this.#accounts.keys().some((name) => name !== undefined);
  }

  has(user: string): boolean {
    return this.#accounts.has(user);
  }

  /** No two of `users` may share a name, a token or a listing. A new token makes a new account. */
  update(users: readonly User[]): void {
    const before = this.#accounts;
    this.#accounts = new Map(users.map((user) => {
      let account = before.get(user.name);
      if (account?.user.token === user.token) {
        account.user = user;
        before.delete(user.name);
      } else this.keyring.add(account = new Account(user, this.usual));
      return [user.name, account];
    }));
    for (const account of before.values()) {
      account.remove();
      this.keyring.remove(account);
    }
    [this.#nameOwners, this.#portOwners] = [new Map(), new Map()];
    for (const account of this.#accounts.values()) {
      for (const name of account.user.names) this.#nameOwners.set(name, account);
      for (const port of account.user.ports) this.#portOwners.set(port, account);
    }
  }

  /** The closest listing decides. One for `shop` covers `api.shop` too, which would pass for it. */
  ownerOfName(name: string): Account | undefined {
    const listings = [name, ...wildcardsOver(name).flatMap((each) => [each, each.slice(2)])];
    return listings.map((each) => this.#nameOwners.get(each)).find(Boolean);
  }

  ownerOfPort(port: number): Account | undefined {
    return this.#portOwners.get(port);
  }
}
