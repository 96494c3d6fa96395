/** A certificate and its private key. */
export interface Identity {
  /** PEM: the certificate, then the rest of its chain. */
  readonly cert: string;
  /** PEM, not encrypted. */
  readonly key: string;
}

export interface TlsSettings {
  /** PEM certificates that a client trusts in place of the system's and the bundled roots. */
  readonly ca?: readonly string[];
  /** PEM certificates, one of which must vouch for each client of a listener. */
  readonly clientCa?: readonly string[];
  /** What a listener shows, and a client when it is asked. */
  readonly identity?: Identity;
  /** Gives a listener its `identity` as it is now, which may have been renewed. */
  readonly renewed?: () => Identity;
  /** The name to send and to verify, in place of the target's host. */
  readonly serverName?: string;
  readonly alpn?: readonly string[];
  /** Verifies the chain, whatever name the certificate is for. */
  readonly anyName?: boolean;
  readonly insecure?: boolean;
}
