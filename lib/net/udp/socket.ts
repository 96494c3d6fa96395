import type { SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import type { Family } from "../../base/ip.ts";
import type { Binding } from "../listen/bind.ts";
import type { DatagramHandlers, DatagramSocket } from "../datagram/peer.ts";

/** What both kinds of UDP socket are opened from. Every host is an IP literal. */
export interface UdpSpec {
  readonly binding: Binding;
  /** Whether other sockets may bind the same port. */
  readonly shared?: boolean;
  readonly peer?: Required<SocketAddress>;
  /** Whether to hear only `peer`, and to learn when its port is unreachable. */
  readonly connected?: boolean;
  /** The source address of sends from a socket that is bound to the wildcard. */
  readonly sendFrom?: string;
  /** Sets options, where there is a descriptor to set them on. */
  configure(fd: number, family: Family): void;
}

export type OpenUdp = (spec: UdpSpec, handlers: DatagramHandlers) => DatagramSocket;

/** What fits in one IPv6 datagram. IPv4 takes 20 bytes fewer, and the kernel says so. */
export const MAX_UDP_PAYLOAD = 65_527;

export function tooLong({ length }: Uint8Array): Failure {
  return new Failure(`${length} bytes are too many for one datagram`, "EMSGSIZE");
}
