# shellcheck shell=sh disable=SC2034,SC3067
# Where a checkout, given as $1, keeps things and finds them. It needs private.sh.

# Sets $netrex_cache: .cache, or a folder in the user's own cache if the checkout cannot be written to.
netrex_choose_cache() {
  netrex_cache=$1/.cache
  if [ -e "$netrex_cache" ]; then [ ! -w "$netrex_cache" ] || return 0; else [ ! -w "$1" ] || return 0; fi
  case ${XDG_CACHE_HOME-} in
    /*) netrex_home=$XDG_CACHE_HOME ;;
    *) [ -O "${HOME-}" ] && [ -w "$HOME" ] && netrex_home=$HOME/.cache || return 0 ;;
  esac
  # What is kept there gets run.
  netrex_own=$netrex_home/netrex/checkouts$(cd -P "$1" && pwd)
  if [ ! -d "$netrex_own" ] && [ -z "$(netrex_why_shared "$netrex_own")" ]; then
    (umask 077 && mkdir -p "$netrex_own" 2>/dev/null)
  fi
  netrex_own=$(cd -P "$netrex_own" 2>/dev/null && [ -O . ] && pwd) || return 0
  [ -n "$(netrex_why_shared "$netrex_own")" ] || netrex_cache=$netrex_own
}

# Sets $netrex_dependency to the Deno that a package manager installed with this package, if one did.
netrex_find_dependency() {
  netrex_dependency=
  case $1 in */node_modules/*) ;; *) return 0 ;; esac
  # As Node looks: inside the package, beside it, and then further up.
  for netrex_modules in "$1/node_modules" "$1/.." "$1/../../.."; do
    # Above a project there may be a shared folder, such as /tmp.
    [ "$netrex_modules" != "$1/../../.." ] ||
      case $(cd -P "$netrex_modules" 2>/dev/null && pwd) in */node_modules) ;; *) break ;; esac
    for netrex_file in "$netrex_modules"/@deno/linux-*-glibc/deno "$netrex_modules"/@deno/darwin-*/deno; do
      [ ! -x "$netrex_file" ] || { netrex_dependency=$netrex_file && return 0; }
    done
  done
}
