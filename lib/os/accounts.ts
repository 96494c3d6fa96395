// Users and groups, by name or number.
import { UsageError } from "../base/errors.ts";
import { encode } from "../base/text.ts";
import { libc, orThrow } from "./libc.ts";

/** A part that is left out stays as it is. */
export interface Owner {
  readonly uid?: number;
  readonly gid?: number;
}

export interface User extends Required<Owner> {
  readonly name: string;
}

/** Room for a group's members. */
const SCRATCH_BYTES = 1 << 20;
const isNumber = (text: string) => /^\d{1,9}$/.test(text);

/** The two numbers that follow the name and the password in `struct passwd` and `struct group`. */
function lookUp(kind: "user" | "group", name: string): Uint32Array {
  const [entry, found] = [new Uint32Array(32), new BigUint64Array(1)];
  const call = kind === "user" ? libc.getpwnam : libc.getgrnam;
  call(encode(`${name}\0`), entry, new Uint8Array(SCRATCH_BYTES), BigInt(SCRATCH_BYTES), found);
  if (!found[0]) throw new UsageError(`there is no ${kind} '${name}'`);
  return entry.subarray(4, 6);
}

/** `USER`, `USER:GROUP` or `:GROUP`, as chown takes them. */
export function parseOwner(text: string): Owner {
  const [, user, group] = /^([^:]*):?(.*)$/s.exec(text.trim())!;
  if (!user && !group) {
    throw new UsageError(`bad owner '${text}': write USER, USER:GROUP or :GROUP`);
  }
  const idOf = (kind: "user" | "group", name: string) =>
    !name ? undefined : isNumber(name) ? Number(name) : lookUp(kind, name)[0];
  return { uid: idOf("user", user), gid: idOf("group", group) };
}

/** `NAME` or `USER:GROUP`. A user that is only a number has no group to go by. */
export function parseUser(text: string): User {
  const [name] = text.trim().split(":");
  const { uid, gid } = parseOwner(text);
  if (uid === undefined || (gid === undefined && isNumber(name))) {
    throw new UsageError(`bad user '${text}': write a name, or USER:GROUP`);
  }
  return { name, uid, gid: gid ?? lookUp("user", name)[1] };
}

/** Gives up this process's rights for good, its other groups too. */
export function becomeUser({ name, uid, gid }: User): void {
  if (uid === Deno.uid() && gid === Deno.gid()) return;
  orThrow(libc.initgroups(encode(`${name}\0`), gid));
  orThrow(libc.setgid(gid));
  orThrow(libc.setuid(uid));
}

/** What a new file, socket file or terminal is given. */
export interface Permissions {
  readonly mode?: number;
  readonly owner?: Owner;
}

export function applyPermissions(path: string, { mode, owner }: Permissions): void {
  if (owner) Deno.chownSync(path, owner.uid ?? null, owner.gid ?? null);
  if (mode !== undefined) Deno.chmodSync(path, mode);
}

/** Makes a file that is at no moment open to anyone whom the permissions would keep out. */
export function createWithin<Result>({ mode, owner }: Permissions, create: () => Result): Result {
  if (mode === undefined) return create();
  const umask = Deno.umask(~mode & 0o777 | (owner ? 0o077 : 0));
  try {
    return create();
  } finally {
    Deno.umask(umask);
  }
}
