// The operands of `expose`: each local service, and where the relay is to publish it.
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";
import { badValue, type ValueParser } from "../../../cli/values.ts";
import type { Publication } from "../../../engine/sources/tunnel.ts";
import { formatAddress, parseTarget, type Target } from "../../../net/address/address.ts";
import { parsePort, parsePortList } from "../../../net/address/ports.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { EVERY_USER, MAX_SERVICES } from "../../../tunnel/protocol.ts";
import { defaultTransport } from "../../common/endpoints.ts";
import { serviceName, userName } from "../plan.ts";

export interface Exposed extends Publication {
  readonly target: Target;
}

/** So that the request fits in one frame. */
const MAX_USER_LIST_LENGTH = 900;
const RANGE = /^\d+-\d+$/;

const userList: ValueParser<string[]> = (text, flag) => {
  const users = text.split(",").map((each) =>
    each.trim() === EVERY_USER ? EVERY_USER : userName(each)
  );
  if (users.join().length <= MAX_USER_LIST_LENGTH) return users;
  throw badValue(
    `${text.slice(0, 20)}...`,
    flag,
    `the limit is ${MAX_USER_LIST_LENGTH} characters`,
  );
};

const ports = (text: string) => RANGE.test(text.trim()) ? parsePortList(text) : [parsePort(text)];

/** An app's URL as its server prints it. The visitor's own TLS passes through to an HTTPS one. */
function withoutWebScheme(text: string, flags: Flags): string {
  const [, secure, authority, path] = /^http(s?):\/\/([^/?#]*)(.*)$/is.exec(text) ?? [];
  if (authority === undefined) return text;
  if (path.length > 1) {
    throw new UsageError(
      "cannot expose a URL with a path: a whole server is published, so leave it out",
    );
  }
  const port = /:\d+$/.test(authority) ? "" : secure ? ":443" : ":80";
  return `${secure && !flags.has("--passthrough") ? "tls" : "tcp"}://${authority}${port}`;
}

/** One for each port, if it ends in a range. */
function targetWords(text: string): string[] {
  const [, head = "", range] = /^((?:\w+:\/\/)?(?:[^/]*:)?)(\d+-\d+)$/.exec(text) ?? [];
  const isPath = TRANSPORTS[head.split(":")[0] as keyof typeof TRANSPORTS]?.over === "unix";
  return range && !isPath ? parsePortList(range).map((port) => head + port) : [text];
}

/** `TARGET`, `PORT@TARGET` or `NAME@TARGET`, where ports may be ranges. */
function parsePublications(word: string, flags: Flags): Exposed[] {
  const [, where, rest] = /^(?:([\w.*-]+)@)?(.*)$/s.exec(word.trim())!;
  const bad = (why: string) => new UsageError(`cannot expose ${word}: ${why}`);
  const texts = targetWords(withoutWebScheme(rest, flags));
  if (texts.length > MAX_SERVICES) throw bad(`the limit is ${MAX_SERVICES} ports`);
  if (where) flags.refuse(["--port", "--name"], `and '${where}@' both say where to publish`);
  // Beside a single target, digits and a hyphen are a name.
  const isPort = /^\d+$/.test(where ?? "") || (texts.length > 1 && RANGE.test(where ?? ""));
  const name = where && !isPort ? serviceName(where, "NAME@") : flags.get("--name", serviceName);
  const asked = isPort ? ports(where) : flags.get("--port", ports);
  if (name && texts.length > 1) throw bad("a name is for one port");
  if (asked && asked.length !== texts.length) {
    throw bad(
      `it has ${texts.length} ports and asks for ${asked.length}; write 9000-9009@5000-5009`,
    );
  }
  const users = flags.get("--private", userList);
  if (users && (!name || name.startsWith("*"))) {
    throw bad("a private service needs a name that is no wildcard, as in ssh@22");
  }
  return texts.map((text, at) => {
    const target = parseTarget(text, defaultTransport(flags), LOOPBACK_HOST);
    const { address, copies } = target;
    const { framing } = TRANSPORTS[address.transport];
    if (copies > 1) throw bad("each visitor gets a connection, so xN has no effect");
    if (name && !users && framing !== "stream") {
      throw bad("a name is for HTTP, which needs a byte stream");
    }
    // A bare port is dialled on both loopback addresses, and is named by the first.
    const isBarePort = address.host === LOOPBACK_HOST &&
      !text.toLowerCase().includes(LOOPBACK_HOST);
    return {
      target,
      transport: framing === "datagram" ? "udp" : "tcp",
      targetName: formatAddress(isBarePort ? { ...address, host: "127.0.0.1" } : address),
      name,
      users,
      isPassedThrough: name !== undefined && flags.has("--passthrough"),
      port: asked?.[at] ?? 0,
    };
  });
}

export function readPublications(flags: Flags): Exposed[] {
  const words = flags.positionals;
  if (words.length === 0 || !flags.has("--via")) {
    throw new UsageError(
      "expose needs one TARGET and --via RELAY, as in: netrex expose 3000 --via far.example",
    );
  }
  if (words.length > 1) {
    flags.refuse(["--port", "--name"], "needs one TARGET; with more, write 2222@22 or shop@3000");
  }
  flags.atMostOne("--port", "--name");
  flags.atMostOne("--private", "--passthrough");
  const all = words.flatMap((word) => parsePublications(word, flags));
  if (all.length > MAX_SERVICES) {
    throw new UsageError(`expose takes at most ${MAX_SERVICES} targets`);
  }
  if (!all.some(({ name }) => name)) {
    flags.refuse(["--passthrough"], "needs a name, as in api@8443");
  }
  return all;
}
