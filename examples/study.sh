#!/usr/bin/env bash
# A clinic and an insurer fit one regression on their common clients, with a notary as the analyst. All
# three are workers, and a university is a spare fourth, whose result checks the others.
# Each party has a folder of its own, and only `send` moves files between them.
# The data is synthetic: cost = 500 + 20 age + 900 (diagnosis is diabetes) + 150 visits + noise.
# Usage: examples/study.sh [the apcc binary]
set -euo pipefail
apcc=$(realpath "$(command -v "${1:-apcc}")")
office=$(mktemp -d)
trap 'rm -rf "$office"' EXIT
cd "$office"
parties=(clinic insurer notary university)

# as PARTY STEP WORDS…
as() {
    printf '\n%s$ apcc study %s\n' "$1" "${*:2}"
    (cd "$1" && "$apcc" study "${@:2}")
}

# send FROM FILE TO…
send() {
    local to
    for to in "${@:3}"; do
        [ "$to" = "$1" ] || cp "$1/$2" "$to/$2"
    done
}

mkdir "${parties[@]}"
awk 'BEGIN {
    srand(1)
    print "person,age,diagnosis" > "clinic/table.csv"
    print "person,visits,cost" > "insurer/table.csv"
    for (person = 1; person <= 2000; person++) {
        age = 20 + int(60 * rand()); diabetes = rand() < 0.2; visits = int(9 * rand())
        cost = int(500 + 20 * age + 900 * diabetes + 150 * visits + 600 * (rand() - rand()))
        # Each knows some people whom the other does not.
        if (person % 10 != 3) print "P" person "," age "," (diabetes ? "diabetes" : "asthma") > "clinic/table.csv"
        if (person % 10 != 7) print "P" person "," visits "," cost > "insurer/table.csv"
    }
}'

for party in "${parties[@]}"; do
    as "$party" key "$party"
    send "$party" "$party.pub" "${parties[@]}"
done

for owner in clinic insurer; do
    as "$owner" describe table.csv --id person --list-ids --as "$owner.key" --output "$owner.json"
    send "$owner" "$owner.json" notary
done

as notary create --split columns --owner clinic.json --owner insurer.json --worker clinic.pub \
    --worker insurer.pub --worker notary.pub --worker university.pub --analyst notary.pub \
    --target cost --output study.json
send notary study.json "${parties[@]}"

as clinic share study.json table.csv --as clinic.key --trust . --with insurer --output .
as insurer share study.json table.csv --as insurer.key --trust . --with clinic --output .
for owner in clinic insurer; do
    for worker in "${parties[@]}"; do
        send "$owner" "$owner-to-$worker.share" "$worker"
    done
done

for worker in "${parties[@]}"; do
    as "$worker" work study.json {clinic,insurer}"-to-$worker.share" --as "$worker.key" \
        --output "$worker.result"
    send "$worker" "$worker.result" notary
done

as notary fit study.json {clinic,insurer,notary,university}.result --as notary.key --output model.json
