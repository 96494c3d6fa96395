# The netrex of a plain archive. It runs what is in lib beside it, and needs to write nowhere.
# Variables cross from the build and to start.sh:
# shellcheck shell=sh disable=SC2034,SC2154

netrex_self=$0
[ ! -L "$0" ] || netrex_self=$(readlink -f "$0")
case $netrex_self in
  /*) netrex_folder=${netrex_self%/*}/lib ;;
  */*) netrex_folder=$PWD/${netrex_self%/*}/lib ;;
  *) netrex_folder=$PWD/lib ;;
esac
if [ ! -x "$netrex_folder/netrex" ]; then
  echo "netrex: cannot run $netrex_folder/netrex; link to this script, rather than copying it" >&2
  exit 1
fi
netrex_keep_code_private "$netrex_folder/deno"
netrex_deno=$netrex_folder/netrex netrex_libraries=${netrex_carries_libc:+$netrex_folder}
netrex_exec "$netrex_folder/entry.mjs" "$@"
