# shellcheck shell=bash
# What the set-up scripts share: messages, and Debian's packages.

say() { printf '==> %s\n' "$*"; }
fail() { printf '%s\n' "$*" >&2 && exit 1; }
have() { command -v "$1" >/dev/null; }

apt_get() {
  local prefix=()
  [ "$(id -u)" = 0 ] || prefix=(sudo)
  "${prefix[@]}" env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 apt-get -qq "$@"
}

update_package_lists() {
  [ -n "${lists_are_fresh:-}" ] || { apt_get update && lists_are_fresh=1; }
}

install_packages() {
  local package missing=()
  for package in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
      missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  say "Installing ${missing[*]}"
  update_package_lists && apt_get install -y --no-install-recommends "${missing[@]}"
}
