# shellcheck shell=sh disable=SC2154
# Sourced with $root set to the checkout. Sets $deno, fetching the pinned one if need be, and $cache.

DENO_VERSION=2.9.6

# package.json is for npm alone.
export DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1

# shellcheck source=scripts/launch/start.sh
. "$root/scripts/launch/start.sh"
# shellcheck source=scripts/launch/private.sh
. "$root/scripts/launch/private.sh"
# shellcheck source=scripts/launch/checkout.sh
. "$root/scripts/launch/checkout.sh"
netrex_choose_cache "$root"
cache=$netrex_cache
netrex_keep_code_private "$cache/deno"

die() {
  printf 'netrex: %s\n' "$*" >&2
  exit 1
}

# Whether the Deno at $1 is the pinned version or a later one of the same major.
is_suitable() {
  found=$("$1" -V </dev/null 2>/dev/null) || return 1
  found=${found#deno }
  [ "${found%%.*}" = "${DENO_VERSION%%.*}" ] &&
    [ "$(printf '%s\n' "$DENO_VERSION" "$found" | sort -t. -k2,2n -k3,3n | head -n 1)" = "$DENO_VERSION" ]
}

# The npm package that holds Deno for this machine, less its @deno/ prefix.
host_package() {
  case $(uname -m) in
    x86_64 | amd64) arch=x64 ;;
    aarch64 | arm64) arch=arm64 ;;
    *) die "Deno has no build for $(uname -m)" ;;
  esac
  case $(uname -s) in
    Linux) echo "linux-$arch-glibc" ;;
    Darwin) echo "darwin-$arch" ;;
    *) die "install Deno $DENO_VERSION or later and put it on PATH" ;;
  esac
}

# Fetches package $1 and puts its binary at $2. The last step is a rename, so racing is safe.
fetch_deno() (
  command -v npm >/dev/null || die "needs Deno $DENO_VERSION or later on PATH, or npm to fetch it"
  scratch=$(mkdir -p "$cache" 2>/dev/null && mktemp -d "$cache/fetch.XXXXXX" 2>/dev/null) ||
    die "cannot write to $cache, to keep Deno there; put Deno $DENO_VERSION or later on PATH"
  trap 'rm -rf "$scratch" 2>/dev/null' EXIT
  trap 'exit 1' HUP INT TERM
  echo "netrex: fetching Deno $DENO_VERSION, once" >&2
  # With no network, npm's own settings would have it try again in silence for minutes.
  export npm_config_fetch_retries=0 npm_config_fetch_timeout="${npm_config_fetch_timeout:-60000}"
  if said=$(exec </dev/null 2>&1 && cd "$scratch" && npm pack "@deno/$1@$DENO_VERSION" &&
    tar -xzf ./*.tgz && chmod +x package/deno); then
    is_suitable "$scratch/package/deno" && mv -f "$scratch/package/deno" "$2" 2>/dev/null
    [ -x "$2" ] || die "the Deno from npm does not run from $cache (on Linux it needs glibc)"
  elif [ ! -x "$2" ]; then
    reason=$(printf '%s\n' "$said" | grep -v -e '^npm notice' -e '^npm warn' -e '\.tgz$' | grep -m 1 .)
    case $said in
      *ENOSPC* | *EDQUOT* | *'No space'* | *'Wrote only'* | *'uota exceeded'*)
        reason="the disk is full; it needs 150 MB in $cache, and 50 MB in npm's cache" ;;
      *ENOTFOUND* | *EAI_AGAIN* | *ENETUNREACH* | *ECONNREFUSED* | *TIME*OUT* | *'network timeout'*)
        reason="the registry cannot be reached ($reason)" ;;
    esac
    die "cannot fetch Deno $DENO_VERSION from npm: $reason"
  fi
  # SIGKILL runs no trap. A copy that is still fetching loses its folder too, and then finds $2.
  rm -rf "$cache"/fetch.* 2>/dev/null || :
  for old in "$cache"/deno-*; do [ "$old" = "$2" ] || rm -f "$old"; done
)

# Becomes scripts/$1 with the arguments that follow, whatever project it is started in.
exec_script() {
  script=$1
  shift
  export NODE_OPTIONS=
  exec "$deno" run --quiet --no-check --allow-all --config "$root/deno.json" \
    "$root/scripts/$script" "$@"
}

netrex_find_dependency "$root"
deno=${netrex_dependency:-$(command -v deno)}
case $deno in '' | /*) ;; *) deno=$PWD/$deno ;; esac
if [ -z "$deno" ] || ! is_suitable "$deno"; then
  deno="$cache/deno-$DENO_VERSION"
  if [ ! -x "$deno" ]; then
    package=$(host_package) || exit 1
    fetch_deno "$package" "$deno" || exit 1
  fi
fi
