export interface Proxy {
  readonly kind: "socks5" | "socks4" | "http";
  readonly host: string;
  readonly port: number;
  readonly login?: { readonly user: Uint8Array; readonly password: Uint8Array };
  /** Whether a half-close of plain TCP waits until the reply has fallen silent. */
  readonly lateFin?: boolean;
}
