// What one side of a join is.
import type { ChildSettings } from "../../local/child.ts";
import type { FileSettings } from "../../local/file.ts";
import type { Stage } from "../../base/stage.ts";
import type { VirtualPortSettings } from "../../local/virtual_port.ts";
import type { Address, Target } from "../../net/address/address.ts";
import type { NetSettings } from "../../net/settings.ts";
import type { TerminalSetup } from "../../os/termios.ts";
import type { Retry } from "../../base/redial.ts";

export type DatagramClients = "peers" | "each" | "merged";

export type Resource =
  | { readonly kind: "target"; readonly target: Target; readonly net: NetSettings }
  | {
    readonly kind: "listen";
    readonly address: Address;
    readonly net: NetSettings;
    readonly datagrams: DatagramClients;
    /** How long it waits for each client, before it stops listening. */
    readonly patience?: number;
  }
  | { readonly kind: "stdio"; readonly terminal: TerminalSetup; readonly keepsAtime?: boolean }
  | { readonly kind: "file"; readonly file: FileSettings }
  | { readonly kind: "pty"; readonly port: VirtualPortSettings }
  | { readonly kind: "command"; readonly child: ChildSettings }
  | { readonly kind: "echo" };

export interface Side {
  readonly resource: Resource;
  /** Where what it is sent goes instead. */
  readonly output?: Side;
  /** The file that gets a copy of what it sends. */
  readonly copyPath?: string;
  /** Whether what it sends is carried. */
  readonly isRead: boolean;
  /** Whether it gives one connection after another. */
  readonly keeps: boolean;
  /** Its interval is also the pause between the connections of a target that `keeps` on. */
  readonly retry: Retry;
  readonly stages: readonly Stage[];
  /** Whether it may never end, even when it is told that the other side has. */
  readonly isEndless: boolean;
}

export const isSocket = ({ kind }: Resource): boolean => kind === "target" || kind === "listen";

export const resourcesOf = ({ resource, output }: Side): Resource[] =>
  output ? [resource, output.resource] : [resource];
