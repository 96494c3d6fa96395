// `--users FILE`: a name, a token and that user's own flags on each line. No error quotes a token.
import { failedTo, UsageError } from "../../../base/errors.ts";
import { HIDDEN } from "../../../base/secrets.ts";
import { decodeText, encode, readTextFile } from "../../../base/text.ts";
import { atLine, linesOf } from "../../../cli/line_file.ts";
import { didYouMean } from "../../../cli/suggest.ts";
import { integer } from "../../../cli/values.ts";
import type { User } from "../../../relay/users/account.ts";
import { makeToken, parseToken } from "../../../tunnel/link/token.ts";
import { MAX_TUNNELS, MAX_VISITORS } from "../../../tunnel/protocol.ts";
import { serviceName, userName } from "../plan.ts";
import { portList, reachList } from "./values.ts";

const MAX_USERS = 10_000;
const FLAGS = ["--names", "--ports", "--reach", "--max-tunnels", "--max-clients"];
const FORM = "write NAME TOKEN, and then any flags";

/** Each flag's values. A list may have spaces after its commas. */
function flagsIn(words: readonly string[]): Map<string, string[]> {
  const given = new Map(FLAGS.map((flag) => [flag, [] as string[]]));
  for (const rest = [...words]; rest.length > 0;) {
    const [, spelling, attached] = /^(-[\w-]*)(?:=(.*))?$/s.exec(rest.shift()!) ?? [];
    if (!spelling) throw new UsageError(`it has a word that belongs to no flag; ${FORM}`);
    const values = given.get(spelling === "-m" ? "--max-clients" : spelling);
    if (!values) {
      const hint = didYouMean(spelling, FLAGS) || `; a user takes ${FLAGS.join(", ")}`;
      throw new UsageError(`unknown option '${spelling}'${hint}`);
    }
    let value = attached ?? rest.shift();
    if (!value || value.startsWith("-")) throw new UsageError(`${spelling} needs a value`);
    while (value.endsWith(",") && /^[^-]/.test(rest[0] ?? "")) value += rest.shift();
    values.push(value.replace(/,$/, ""));
  }
  return given;
}

function parseUser([first, second, ...rest]: readonly string[]): User {
  if (second === undefined || second.startsWith("--")) {
    throw new UsageError(`it has no token; ${FORM}`);
  }
  // The token first: with the two the wrong way round, the error would otherwise quote it.
  const [token, name] = [parseToken(second, "it"), userName(first)];
  if (/^[\da-f]{32,}$/i.test(name)) throw new UsageError(`its name looks like a token; ${FORM}`);
  const given = flagsIn(rest);
  const list = (flag: string) => given.get(flag)!.flatMap((text) => text.split(","));
  const limit = (flag: string, most: number) => {
    const [text, extra] = given.get(flag)!;
    if (extra !== undefined) throw new UsageError(`${flag} is given twice`);
    return text === undefined ? undefined : integer(1, most)(text, flag);
  };
  return {
    name,
    token,
    names: list("--names").map((text) => serviceName(text, "--names")),
    ports: given.get("--ports")!.flatMap((text) => portList(text, "--ports")),
    reach: list("--reach").flatMap((text) => reachList(text, "--reach")),
    maxTunnels: limit("--max-tunnels", MAX_TUNNELS),
    maxVisitors: limit("--max-clients", MAX_TUNNELS * MAX_VISITORS),
  };
}

/** `shared` is the relay's own token, if it has one too. */
export function parseUsers(text: string, file: string, shared?: string): User[] {
  const users: User[] = [];
  const lineWith = new Map<string, number>();
  for (const line of linesOf(text, file)) {
    const reserve = (thing: string, called = thing) => {
      const other = lineWith.get(thing) ?? line.number;
      if (other !== line.number) throw new UsageError(`${called} is on line ${other} too`);
      lineWith.set(thing, line.number);
    };
    try {
      const user = parseUser(line.words);
      reserve(`the user ${user.name}`);
      // Whoever has a user's token could pose as the relay to that user.
      reserve(`token ${user.token}`, "its token");
      if (user.token === shared) throw new UsageError("its token is the one in --token-file");
      for (const name of user.names) reserve(`the name ${name}`);
      for (const port of user.ports) reserve(`port ${port}`);
      if (users.push(user) > MAX_USERS) throw new UsageError(`the limit is ${MAX_USERS} users`);
    } catch (error) {
      const token = line.words[1] ?? "";
      if (error instanceof UsageError && /^[^-].{15}/.test(token)) {
        error.message = error.message.replaceAll(token, HIDDEN);
      }
      throw atLine(line, error);
    }
  }
  return users;
}

/**
 * Gives what reads the file, each time that it is saved. A failed export leaves an empty file, and
 * that must not end a team's tunnels. So does taking out the last line, which must end that user's.
 */
export function usersReader(path: string, shared?: string): () => User[] {
  let count = 0;
  return () => {
    const text = readTextFile(path, "--users");
    if (count > 1 && text.trim() === "") {
      throw new UsageError(`${path} is empty (to remove every user, leave a # comment in it)`);
    }
    const users = parseUsers(text, path, shared);
    count = users.length;
    return users;
  };
}

/** The bytes of a line that is added to these, in their encoding and with their line ends. */
function addition(existing: Uint8Array, line: string): Uint8Array {
  const text = `${/(^|\n)$/.test(decodeText(existing)) ? "" : "\n"}${line}\n`;
  const ended = existing.includes(13) ? text.replaceAll("\n", "\r\n") : text;
  const bytes = encode(ended);
  const wide = (at: number) =>
    Uint8Array.from([...bytes].flatMap((byte) => at ? [0, byte] : [byte, 0]));
  const readsBack = (each: Uint8Array) =>
    decodeText(Uint8Array.of(...existing.subarray(0, 2), ...each)).endsWith(`${line}\n`);
  return [bytes, wide(0), wide(1)].find(readsBack) ?? bytes;
}

/** Adds a line with a new token, and gives the token. `flags` are written after it. */
export function addUser(path: string, name: string, flags: readonly string[]): string {
  const token = makeToken();
  const line = [name, token, ...flags].join("  ");
  parseUser([name, token, ...flags]);
  try {
    using file = Deno.openSync(path, { create: true, append: true, read: true, mode: 0o600 });
    // Two of these at once must not both add the same name.
    file.lockSync(true);
    const existing = new Uint8Array(file.statSync().size);
    for (
      let at = 0, count;
      at < existing.length && (count = file.readSync(existing.subarray(at)));
    ) at += count;
    const text = decodeText(existing);
    if (parseUsers(text, path).some((user) => user.name === name)) {
      throw new UsageError(`${path} has ${name} already; for a new token, remove that line first`);
    }
    parseUsers(text.replace(/(?<=[^\n])$/, "\n") + line, path);
    const bytes = addition(existing, line);
    for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
    file.syncSync();
  } catch (error) {
    throw failedTo(`add ${name} to ${path}`, error);
  }
  return token;
}
