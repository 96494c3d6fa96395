// Other ways to make clients of a datagram listener's traffic than one for each sender.
import { type Endpoint, type Listener, nextEndpointId } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import { Inbox } from "../../base/inbox.ts";
import { endpointOver, type Halves, halvesOf } from "../../local/halves.ts";
import { DatagramPeer } from "../../net/datagram/peer.ts";

/** Each sender waits for its datagram to be taken, so this many senders can have one waiting. */
const MAX_WAITING = 4096;

function like(peer: Endpoint, halves: Halves, close: () => void): Endpoint {
  const { protocol, local, remote, framing } = peer;
  return endpointOver(protocol, halves, { id: nextEndpointId(), local, remote, framing, close });
}

/** Every datagram is a client that sends only that, and can be answered until it is closed. */
export function clientForEachDatagram(listener: Listener): Listener {
  const clients = new Inbox<Endpoint>(MAX_WAITING, (client) => client.close());

  /** The sender is kept only while one of its datagrams is waiting or being answered. */
  async function split(peer: Endpoint, onFirstTaken: () => void): Promise<void> {
    const inner = halvesOf(peer);
    // An answer may still be waiting to go out with others, and the socket may close after it.
    const flush = () => peer instanceof DatagramPeer ? peer.closeWrite() : undefined;
    let [open, isReading] = [0, false];
    const closeIfUnused = () =>
      // A datagram that is on its way to the read arrives within a turn.
      setImmediate(() => open === 0 && isReading && peer.close());
    while (true) {
      isReading = true;
      if (open === 0) closeIfUnused();
      const datagram = await inner.read().catch(() => null);
      isReading = false;
      if (!datagram) return peer.close();
      const unread = [datagram];
      const read = () => Promise.resolve(unread.pop() ?? null);
      open++;
      await clients.put(like(peer, { read, write: inner.write, closeWrite: flush }, () => {
        if (--open === 0) closeIfUnused();
      }));
      onFirstTaken();
    }
  }

  (async () => {
    for (let peer; (peer = await listener.accept());) {
      const sender = peer;
      await new Promise<void>((resolve) => split(sender, resolve).then(resolve));
    }
  })();
  return {
    protocol: listener.protocol,
    addresses: listener.addresses,
    accept: () => clients.take(),
    close() {
      listener.close();
      clients.close();
    },
  };
}

/** One endpoint for the datagrams of every sender. What it is sent goes to the latest of them. */
export function mergedClients(listener: Listener): Endpoint {
  const each = clientForEachDatagram(listener);
  let latest: { client: Endpoint; halves: Halves } | undefined;
  const [local] = listener.addresses;
  return endpointOver(listener.protocol, {
    async read() {
      const client = await each.accept();
      if (!client) return null;
      latest?.client.close();
      latest = { client, halves: halvesOf(client) };
      return await latest.halves.read();
    },
    write: async (chunk) => await latest?.halves.write(chunk).catch(ignore),
    closeWrite: ignore,
  }, {
    framing: "datagram",
    local,
    close() {
      each.close();
      latest?.client.close();
    },
  });
}
