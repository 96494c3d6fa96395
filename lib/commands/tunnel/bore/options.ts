import { group } from "../../../cli/spec.ts";

export const BORE = group("bore's protocol", ["relay", "expose"], [
  {
    names: ["--bore"],
    help: "Speak bore's protocol, which is not encrypted, on port 7835; the token is its secret",
  },
  {
    names: ["--no-token"],
    help: "With --bore, use no secret; a relay then lets anyone open ports",
  },
  {
    names: ["--no-reconnect"],
    commands: ["expose"],
    help: "With --bore, exit when the server cannot be reached or goes away",
  },
], 1);
