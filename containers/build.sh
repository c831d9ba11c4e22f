#!/usr/bin/env bash
# Builds the Dockerfile with no Docker engine and no registry. Needs root, mmdebstrap and buildah.
set -euo pipefail
cd "$(dirname "$0")/.."
export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot
base=localhost/eegfmri-app-base

if ! buildah inspect --type image "$base" > /dev/null 2>&1; then
    root=$(mktemp --directory)
    trap 'rm -r "$root"' EXIT
    mmdebstrap --quiet --variant=minbase bookworm "$root/bookworm.tar" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$root/bookworm.tar" /
    buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --quiet --rm "$container" "$base"
fi

client=()
if [ -n "${PIP_INDEX_URL:-}" ]; then
    client+=(--build-arg PIP_INDEX_URL)
fi
if [ -n "${PIP_CERT:-}" ]; then
    client+=(--volume "$PIP_CERT:/run/pip.crt:ro" --build-arg PIP_CERT=/run/pip.crt)
fi
buildah bud --pull-never --build-arg BASE="$base" --build-arg REVISION="$(git rev-parse HEAD)" \
    "${client[@]}" --tag localhost/eegfmri-app .
