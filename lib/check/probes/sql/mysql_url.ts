import { readTextFile } from "../../../base/text.ts";
import { pemBlocks, toPem } from "../../../net/tls/pem.ts";
import type { CheckTarget, LoginRules, Trust } from "../../model.ts";
import { isFalse, isTrue, type Setting } from "../../parameters.ts";
import {
  asksToVerify,
  cannotObey,
  isRequired,
  readMode,
  readTlsDetails,
  readVerify,
  skipsName,
} from "../../url_tls.ts";
import { decoded, route, serviceLabel, type Url } from "../../url.ts";

const KEY_RETRIEVAL = ["allowpublickeyretrieval", "getserverpublickey"];
const KEY_FILES = ["serverrsapublickeyfile", "serverpublickeypath", "cachingrsapublickey"];

interface Tls {
  readonly required: boolean;
  readonly preferred: boolean;
  readonly trust: Trust;
}

function readMysqlTls(url: Url): Tls {
  const [mode, said, details] = [readMode(url), readVerify(url), readTlsDetails(url)];
  if (mode === "off") return { required: false, preferred: false, trust: { verify: "nothing" } };
  const isImplied = asksToVerify(url) || details.caFile !== undefined ||
    // Prisma asks for TLS by saying what it accepts.
    url.parameters.get("sslaccept") !== undefined;
  const required = mode ? isRequired(mode) : isImplied;
  // Connector/J's `useSSL=true` verifies nothing unless it is told to. MariaDB's verifies all.
  const isConnectorJ = !url.tls && url.name !== "mariadb" && !url.parameters.get("tls", "ssl");
  const byDefault = mode === "on" && !isConnectorJ
    ? skipsName(url) ? "chain" : "all"
    : required && details.caFile && mode !== "nothing"
    ? "chain"
    : "nothing";
  let verify = mode === "chain" || mode === "all" ? mode : said ?? byDefault;
  // MySQL's own client has no roots but the user's. Under public ones, a chain alone proves nothing.
  if (mode === "chain" && !details.caFile && !url.hasCa && !url.managed) verify = "all";
  return {
    ...{ required, preferred: !required },
    trust: { ...details, verify, caFile: verify === "nothing" ? undefined : details.caFile },
  };
}

/** Written anew: the file that MySQL makes ends with a zero byte, which the runtime refuses. */
function readServerKey(url: Url, file: Setting): string {
  const { label, der } = pemBlocks(readTextFile(file.value, file.name))[0] ?? {};
  if (!der || !label.endsWith("PUBLIC KEY")) {
    throw cannotObey(url, file, "it is no public key in PEM");
  }
  return toPem(label, der);
}

function readLogin(url: Url): LoginRules {
  const { parameters, logsIn } = url;
  const keyFile = parameters.find(...KEY_FILES);
  parameters.ignore(/^allow(oldpasswords|fallbacktoplaintext)$/);
  return {
    serverKey: keyFile && logsIn ? readServerKey(url, keyFile) : undefined,
    asksForServerKey: isTrue(parameters.get(...KEY_RETRIEVAL)),
    refusesCleartext: isFalse(parameters.get("allowcleartextpasswords")),
  };
}

export function readUrl(url: Url): CheckTarget {
  const { parameters, logsIn } = url;
  const socket = parameters.get("socket", "unixsocket", "socketpath");
  const [{ required, preferred, trust }, login] = [readMysqlTls(url), readLogin(url)];
  const place = route(url, required && logsIn === true, socket);
  const password = url.password || parameters.get("password");
  const target = {
    ...{ kind: url.kind, ...place },
    label: serviceLabel(url, socket ? place.socket ?? place.address : undefined),
    secrets: [...url.secrets, password ?? ""],
  };
  // A plain check has no TLS and takes the server's key on trust, so a guarded login is not sent.
  const guardsKey = parameters.get(...KEY_FILES) || isFalse(parameters.get(...KEY_RETRIEVAL));
  const isGuarded = required || trust.verify !== "nothing" || guardsKey;
  if (!logsIn && ((isGuarded && !socket) || parameters.unobeyed())) {
    parameters.ignore(/./);
    return target;
  }
  const [user, database] = [url.user || parameters.get("user"), decoded(url.path.slice(1))];
  if (`${user}${database}`.includes("\0")) throw url.bad("a user or database cannot hold %00");
  if (logsIn && !user) throw url.bad("--query needs a user in the URL, as does --require-login");
  const mayUpgrade = logsIn && preferred && !socket;
  return { ...target, user, password, database, mayUpgrade, trust, login };
}
