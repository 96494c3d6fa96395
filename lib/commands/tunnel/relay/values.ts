// What the relay's flags and the lines of its users file both take.
import { UsageError } from "../../../base/errors.ts";
import { badValue, type ValueParser } from "../../../cli/values.ts";
import { type Address, parseTarget } from "../../../net/address/address.ts";
import { parsePortList } from "../../../net/address/ports.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";

const MAX_PORT_RANGES = 64;

/** Sorted. */
export const portList: ValueParser<number[]> = (text, flag) => {
  const items = text.split(",");
  if (items.filter((item) => item.includes("-")).length > MAX_PORT_RANGES) {
    throw new UsageError(`${flag} takes at most ${MAX_PORT_RANGES} ranges`);
  }
  const ports = [...new Set(parsePortList(text))].sort((a, b) => a - b);
  if (ports[0] === 0) throw badValue(text, flag, "ports start at 1");
  return ports;
};

export const reachList: ValueParser<Address[]> = (text, flag) =>
  text.split(",").map((word) => {
    const { address, source, copies } = parseTarget(word, "tcp", LOOPBACK_HOST);
    if (/^(tcp|udp)$/.test(address.transport) && !source && copies === 1) return address;
    throw badValue(word, flag, "write HOST:PORT or udp://HOST:PORT");
  });
