// Which certificate the HTTPS port shows for a name: the CA's, or else the relay's own.
import type { Reporter } from "../../base/reporter.ts";
import { onAbort } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import type { Handshake } from "../../net/layers.ts";
import { describeCertificate } from "../../net/tls/certificate.ts";
import type { TlsSettings } from "../../net/tls/settings.ts";
import { tlsLayer } from "../../net/tls/tls.ts";
import type { Notice } from "../../tunnel/protocol.ts";
import { Issuer } from "../acme/issuer.ts";
import type { Claim } from "../claims.ts";
import type { AcmeSettings } from "../settings.ts";

export class Certificates {
  readonly issuer?: Issuer;
  #own?: Promise<Handshake<Wire>>;

  constructor(
    readonly tls: TlsSettings,
    acme: AcmeSettings | undefined,
    readonly reporter: Reporter,
    stopping: AbortSignal,
  ) {
    this.issuer = acme && new Issuer(acme, reporter, stopping);
  }

  /** Makes a temporary certificate, if there is no `--cert`. */
  prepare(): Promise<Handshake<Wire>> {
    const make = async () => {
      let { identity } = this.tls;
      // Beside a CA's certificates it is only for names that do not exist, so it is not announced.
      if (this.issuer) {
        identity ??= await (await import("../../net/tls/temporary.ts")).temporaryIdentity();
      }
      // Browsers close without ending TLS, and HTTP says for itself what is complete.
      const layer = tlsLayer({ ...this.tls, identity }, this.reporter, "unremarked");
      return await layer.server({ host: "", port: 0 });
    };
    return this.#own ??= make();
  }

  /** Takes over the wire, which is closed if this fails or `signal` aborts first. */
  async accept(host: string, wire: Wire, signal: AbortSignal): Promise<Wire> {
    const acceptor = await this.issuer?.acceptorFor(host, signal).catch((error) => {
      wire.close();
      throw error;
    });
    return await (acceptor?.accept(wire, signal) ?? (await this.prepare())(wire, signal));
  }

  /** Has the CA vouch for `host` for as long as the claim lasts, unless `--cert` covers it. */
  secure(host: string, { account, dropped }: Claim, tell: (notice: Notice) => void): void {
    if (!this.issuer || this.#ownCovers(host)) return;
    if (!host.startsWith("*")) {
      return void onAbort(dropped, this.issuer.maintain(host, { account, tell }));
    }
    const text = `cannot get a certificate for ${host}: a CA gives none for a wildcard by HTTP, ` +
      "so browsers will warn unless the relay's --cert covers it";
    this.reporter.warn(text, { host });
    tell({ isWarning: true, text });
  }

  #ownCovers(host: string): boolean {
    const identity = this.tls.renewed?.();
    const names = identity ? describeCertificate(identity.cert).names : [];
    return names.some((name) => [host, host.replace(/^[^.]*/, "*")].includes(name.toLowerCase()));
  }
}
