// socat's broadcast and multicast lines, with the real socat on another host of the test's own.
import { cable, Host } from "../../support/namespaces.ts";
import { test } from "../../support/scope.ts";

const options = { needs: ["root", "ip", "ss", "socat"] };

const LINES = {
  broadcast: () => "UDP4-DATAGRAM:10.0.1.255:5000,bind=:5000,broadcast,reuseaddr,range=10.0.1.0/24",
  multicast: (own: string) =>
    `UDP4-DATAGRAM:239.1.2.3:5000,bind=:5000,ip-add-membership=239.1.2.3:${own},ip-multicast-if=${own},ip-multicast-ttl=2`,
};

for (const [name, address] of Object.entries(LINES)) {
  test(`as socat and socat hear each other's ${name}`, options, async (t) => {
    const [near, far] = [new Host(t), new Host(t)];
    cable(near, far);
    const ours = t.netrex(`as socat - ${address("10.0.1.1")}`, { host: near });
    const theirs = t.spawn(`socat - ${address("10.0.1.2")}`, { host: far });
    for (const host of [near, far]) await t.untilListening(5000, host);
    await ours.write("ping\n");
    await theirs.prints(/ping/);
    await theirs.write("pong\n");
    await ours.prints(/pong/);
  });
}
