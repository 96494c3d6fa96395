// What the native API answers with. The page is checked against these, so this imports nothing.

export interface ProcessView {
  readonly allowsCreate: boolean;
  readonly showsSecrets: boolean;
  readonly hasRelay: boolean;
}

/** A client of a relay. */
export interface TunnelView {
  readonly id: number;
  /** Null for a shared token. */
  readonly user: string | null;
  readonly client: string;
  readonly since: string;
  readonly state: "connected" | "away" | "closing";
  readonly services: readonly {
    readonly kind: "port" | "name" | "passthrough" | "private" | "reach";
    readonly address: string;
    /** The name of its route. */
    readonly forward?: string;
    readonly connections: number;
    readonly bytesUp: number;
    readonly bytesDown: number;
  }[];
}

export interface KindView {
  readonly kind: string;
  readonly example: string;
  readonly summary: string;
}

export interface FaultView {
  readonly name: string;
  readonly fault: string;
  /** How many requests or connections it has acted on. */
  readonly strikes: number;
  readonly warning?: string;
}

export interface ForwardView {
  readonly name: string;
  /** A namesake that replaces it has another, and so has one in another process. */
  readonly id: string;
  readonly listen: string;
  readonly target: readonly string[];
  readonly enabled: boolean;
  readonly faults: readonly FaultView[];
  /** Those that are open. */
  readonly connections: number;
  readonly closed: number;
  /** Of those that are closed. */
  readonly failed: number;
  readonly bytesUp: number;
  readonly bytesDown: number;
  readonly inspect: boolean;
  /** The latest try to reach this target, if there has been one. */
  readonly lastDial?: { readonly time: string; readonly problem?: string };
  /** The targets that failed at their latest try. */
  readonly unreached: readonly string[];
  readonly allows: { readonly delete: boolean; readonly retarget: boolean };
}

export interface ConnectionView {
  readonly id: number;
  readonly client: string;
  readonly target: string;
  readonly seconds: number;
  readonly bytesUp: number;
  readonly bytesDown: number;
}

export interface ClosedView extends ConnectionView {
  readonly time: string;
  readonly why: string;
  readonly failed: boolean;
}

/** A request with its reply, or one side's message where there are no requests. */
export interface EntryView {
  readonly id: number;
  /** It grows whenever the entry changes. */
  readonly version: number;
  readonly connection: number;
  readonly time: string;
  readonly protocol: string;
  readonly title: string;
  /** A few words: the status, the rows, `waiting`, or `no reply`. */
  readonly outcome: string;
  readonly failed: boolean;
  /** Of the reply, or of the message. */
  readonly size?: number;
  readonly milliseconds?: number;
  /** Why no whole reply came. */
  readonly problem?: string;
  /** What else is worth knowing, and is no failure. */
  readonly note?: string;
  /** HTTP. */
  readonly method?: string;
  readonly path?: string;
  readonly status?: number;
  readonly reason?: string;
  /** Not HTTP: who began it. */
  readonly direction?: "up" | "down";
  readonly rows?: number;
  readonly error?: string;
  /** How many WebSocket messages have followed this request. */
  readonly messages?: number;
  /** The request that this WebSocket message followed. */
  readonly parent?: number;
  readonly resentFrom?: number;
}

export interface BodyView {
  /** Of the whole, as it was on the wire. */
  readonly size: number;
  readonly truncated: boolean;
  /** Absent unless it is text. */
  readonly text?: string;
  /** Of its first 64 KiB. */
  readonly hex: string;
}

export interface MessageView {
  readonly headers: readonly (readonly [name: string, value: string])[];
  readonly body: BodyView;
}

export interface EntryDetail extends EntryView {
  /** HTTP. */
  readonly request?: MessageView;
  readonly response?: MessageView;
  /** Not HTTP: the SQL, the command or the message, and Redis's reply. */
  readonly data?: BodyView;
  readonly reply?: BodyView;
  readonly parameters?: readonly (string | null)[];
  readonly allowsResend: boolean;
}

/** A request as it can be edited. A part that is left out of a resend stays as it was. */
export interface Draft {
  readonly method: string;
  readonly path: string;
  /** One to a line. */
  readonly headers: string;
  /** Absent unless it is UTF-8 text, and small enough to send back. */
  readonly body?: string;
}
