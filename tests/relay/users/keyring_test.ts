import { assert, assertEquals } from "@std/assert";
import { Roster } from "../../../lib/relay/users/roster.ts";
import { randomBytes, TokenKey } from "../../../lib/tunnel/link/token.ts";
import { makeNonce } from "../../../lib/tunnel/protocol.ts";

const NEVER = new AbortController().signal;
const tokenOf = (name) => `the token of the user ${name}`;

Deno.test("a hint costs one check, and a search holds up only its own source", async () => {
  const roster = new Roster({ services: 1, visitors: 1, "data links": 1 });
  const names = Array.from({ length: 20 }, (_, at) => `u${at}`);
  roster.update(
    names.map((name) => ({ name, token: tokenOf(name), names: [], ports: [], reach: [] })),
  );
  const [last, stranger] = [await TokenKey.from(tokenOf("u19")), await TokenKey.from(tokenOf("x"))];
  const { verify } = TokenKey.prototype;
  let checks = 0;
  TokenKey.prototype.verify = function (...args) {
    checks++;
    return verify.apply(this, args);
  };
  const identify = async (key, isHinted, source = "here") => {
    const exposeNonce = isHinted ? makeNonce(key.hint) : randomBytes(32);
    const binding = { exposeNonce, relayNonce: makeNonce(), certificateHash: randomBytes(32) };
    const proof = await key.prove("expose", binding);
    return (await roster.keyring.identify(binding, proof, source, NEVER))?.account.name;
  };
  const counted = async (...args) => [(checks = 0, await identify(...args)), checks];
  try {
    // Some tokens are still being stretched, and that is no reason to refuse anyone.
    assertEquals(await identify(last, true), "u19");
    assertEquals(await identify(stranger, true), undefined);
    assertEquals(await counted(last, true), ["u19", 1]);
    assertEquals(await counted(stranger, true), [undefined, 0]);
    assertEquals(await counted(stranger, false), [undefined, 20]);
    assertEquals(await identify(last, false), "u19");
    assertEquals(await counted(last, false), ["u19", 1]);

    let refused = 0;
    const flood = names.map(() => identify(stranger, false, "flood").then(() => refused++));
    assertEquals(await identify(last, false, "elsewhere"), "u19");
    assert(refused < 5, `it waited for ${refused} searches`);
    await Promise.all(flood);

    roster.update([]);
    assertEquals([await identify(last, true), await identify(last, false)], [undefined, undefined]);
  } finally {
    TokenKey.prototype.verify = verify;
  }
});
