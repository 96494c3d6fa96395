// A WebSocket as the byte stream under a tunnel's own TLS, for networks that pass only HTTPS.
import type { Endpoint } from "../../base/endpoint.ts";
import type { Wire } from "../../base/wire.ts";
import type { Address } from "../../net/address/address.ts";
import type { Driver } from "../../net/driver.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";

/** A message is held until it is whole, and a stranger can send one. */
const MAX_MESSAGE_BYTES = 128 << 10;

function wireOver(endpoint: Endpoint): Wire {
  const [reader, writer] = [endpoint.readable.getReader(), endpoint.writable.getWriter()];
  let rest: Uint8Array = new Uint8Array();
  return {
    local: endpoint.local,
    remote: endpoint.remote,
    async read(buffer) {
      while (rest.length === 0) {
        const { value } = await reader.read();
        if (!value) return null;
        rest = value;
      }
      const part = rest.subarray(0, buffer.length);
      buffer.set(part);
      rest = rest.subarray(part.length);
      return part.length;
    },
    async write(bytes) {
      const message = bytes.subarray(0, MAX_MESSAGE_BYTES);
      await writer.write(message);
      return message.length;
    },
    closeWrite: () => writer.close(),
    close: () => endpoint.close(),
    reset: () => endpoint.reset(),
  };
}

export function webSocketWires({ transport }: Address, net: NetSettings): Driver<Wire> {
  const webSocket = { maxMessageBytes: MAX_MESSAGE_BYTES };
  const driver = new Network({ ...net, webSocket }).driver(transport);
  return {
    dial: async (target, signal) => wireOver(await (await driver).dial(target, signal)),
    async listen(location) {
      const listener = await (await driver).listen(location);
      const accept = () => listener.accept().then((client) => client && wireOver(client));
      return { ...listener, accept };
    },
  };
}
