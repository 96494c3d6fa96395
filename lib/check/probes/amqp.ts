// Opens and closes a connection in AMQP 0-9-1 (section 2.2.4), since RabbitMQ logs a client that
// leaves half-way. Without a login in the URL there is no more to do than hear the greeting.
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import { counted, textOf, uint16, uint32, viewOf } from "../exchange/binary.ts";
import type { Connection } from "../exchange/connection.ts";
import { decoded, serviceTarget, type UrlReader } from "../url.ts";
import { NO_LOGIN_GIVEN, noteUntestedLogin, notLoggedIn, refused } from "./login/verdict.ts";

const HEADER = Uint8Array.of(0x41, 0x4d, 0x51, 0x50, 0, 0, 9, 1);
const [METHOD_FRAME, FRAME_END, CONNECTION] = [1, 0xce, 10];
const [START, START_OK, TUNE, TUNE_OK, OPEN, OPEN_OK, CLOSE, CLOSE_OK] = [
  10,
  11,
  30,
  31,
  40,
  41,
  50,
  51,
];
/** The reply codes for a login or a virtual host that is refused, by a broker that is up. */
const [ACCESS_REFUSED, NOT_ALLOWED] = [403, 530];
const MAX_FRAME = 1 << 15;

const short = (text: string) => counted(text, (length) => Uint8Array.of(length));
const table = (...parts: Uint8Array[]) => concat([uint32(concat(parts).length), ...parts]);
/** Asks for a refused login to be explained. Otherwise the broker only hangs up. */
const PROPERTIES = table(
  ...[short("product"), encode("S"), counted("netrex", uint32), short("capabilities"), encode("F")],
  table(short("authentication_failure_close"), encode("t\x01")),
);

export const readUrl: UrlReader = (url) => {
  const database = decoded(url.path.slice(1)) || "/";
  if (encode(database).length > 255) throw url.bad("its virtual host has over 255 bytes");
  // PLAIN is the one method here. `auth_mechanism` may be repeated.
  const allowsPlain = url.parameters.repeated("authmechanism").some((name) =>
    /^plain$/i.test(name)
  );
  if (allowsPlain || !url.user) url.parameters.ignore(/^authmechanism$/);
  url.parameters.ignore(/^failifnopeercert$/);
  return { ...serviceTarget(url), database };
};

function method(id: number, ...fields: Uint8Array[]): Uint8Array {
  const payload = concat([uint16(CONNECTION), uint16(id), ...fields]);
  return concat([
    Uint8Array.of(METHOD_FRAME, 0, 0),
    uint32(payload.length),
    payload,
    Uint8Array.of(FRAME_END),
  ]);
}

async function readMethod(attempt: Attempt, { incoming }: Connection) {
  const start = await incoming.peek(1);
  const size = start[0] === METHOD_FRAME ? viewOf(await incoming.peek(7)).getUint32(3) : 0;
  const frame = size >= 4 && size <= MAX_FRAME ? await incoming.take(8 + size) : undefined;
  if (frame?.at(-1) !== FRAME_END) throw attempt.wrongProtocol("AMQP 0-9-1", start);
  return { id: viewOf(frame).getUint16(9), fields: frame.subarray(11, -1) };
}

export const probe: Probe = async (attempt) => {
  const { user, password = "", database } = attempt.target;
  const connection = await attempt.connect();
  connection.post(HEADER);
  while (true) {
    const { id, fields } = await readMethod(attempt, connection);
    if (id === START) {
      if (!user || !textOf(fields).includes("PLAIN")) {
        const why = user ? "the broker does not offer PLAIN" : NO_LOGIN_GIVEN;
        if (attempt.settings.requireLogin) throw refused(attempt, "login", why);
        noteUntestedLogin(attempt, user);
        return { detail: "accepting clients" };
      }
      const login = counted(`\0${user}\0${password}`, uint32);
      connection.post(method(START_OK, PROPERTIES, short("PLAIN"), login, short("en_US")));
    } else if (id === TUNE) {
      // The broker's own limits, with no heartbeats.
      connection.post(method(TUNE_OK, fields.subarray(0, 6), uint16(0)));
      connection.post(method(OPEN, short(database!), short(""), Uint8Array.of(0)));
    } else if (id === OPEN_OK) connection.post(method(CLOSE, uint16(200), short(""), uint32(0)));
    else if (id === CLOSE_OK) return { detail: "accepting clients (logged in)" };
    else if (id === CLOSE) {
      connection.post(method(CLOSE_OK));
      const [code, text] = [
        fields[0] << 8 | fields[1],
        attempt.excerpt(textOf(fields.subarray(3, 3 + fields[2]))),
      ];
      if (code === ACCESS_REFUSED) {
        return notLoggedIn(attempt, "the URL's login was refused", text);
      }
      if (code === NOT_ALLOWED && !/limit|is down/.test(text)) {
        return notLoggedIn(attempt, text, text);
      }
      throw new Failure(`not ready: ${text}`);
    } else throw attempt.wrongProtocol("AMQP 0-9-1", fields);
  }
};
