// The Host header. It stands apart so that planning a run does not load the parser.
import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";

/** A host with or without a port, as the Host header may have it. */
export const AUTHORITY = /^([\w.-]{1,254}|\[[\da-f:.]{2,45}\])(:\d{0,5})?$/i;

export function hostHeader({ host, port }: SocketAddress, usualPort?: number): string {
  // An IPv6 scope means nothing on another host.
  const authority = formatSocketAddress({ host: host.split("%")[0], port });
  return port === usualPort ? authority.replace(/:\d+$/, "") : authority;
}
