import { assertEquals, assertRejects } from "@std/assert";
import { Issuer } from "../../../lib/relay/acme/issuer.ts";
import { Account, sharing } from "../../../lib/relay/users/account.ts";

Deno.test("a visitor who leaves is not kept until the order ends, and one who stays is woken", async () => {
  const [stopping, leaving] = [new AbortController(), new AbortController()];
  const settings = { email: "a@apps.test", directory: "https://127.0.0.1:1/", domain: "apps.test" };
  const issuer = new Issuer(settings, {}, stopping.signal);
  issuer.maintain("shop.apps.test", { account: new Account(sharing("")), tell() {} });
  const [leaves, stays] = [leaving, new AbortController()].map(({ signal }) =>
    issuer.acceptorFor("shop.apps.test", signal)
  );
  // The order ends before it dials, once its library is loaded.
  stopping.abort();
  leaving.abort(new Error("it has left"));
  await assertRejects(() => leaves, Error, "it has left");
  assertEquals(await Promise.race([stays, Promise.resolve("waiting")]), "waiting");
  assertEquals(await stays, undefined);
});
