# An age plugin that plays a token, and protects nothing. The file ~/token says how it behaves.
set -eu
encode() { printf %s "$1" | base64 | tr -d '=\n'; }
# Sends a stanza, and leaves the answer in $head and $body.
send() { printf -- '-> %s\n%s\n' "$1" "$2"; read -r _ head; read -r body; }

while read -r _ command first second third; do
    body=
    while read -r line; do
        body=$body$line
        [ ${#line} = 64 ] || break
    done
    case $command in
    add-recipient | add-identity) serial=$(echo "${first##*1}" | cut -c1-8 | tr A-Z a-z) ;;
    wrap-file-key) key=$body ;;
    recipient-stanza) if [ "$first $second $third" = "0 token $serial" ]; then key=$body; fi ;;
    done) break ;;
    esac
done

if [ "$1" = --age-plugin=recipient-v1 ]; then
    send "recipient-stanza 0 token $serial" "$key"
elif [ -n "${key-}" ]; then
    send msg "$(encode 'touch the token')"
    case $(cat ~/token) in
    touched) send 'file-key 0' "$key" ;;
    refused) send 'error internal' "$(encode 'the touch was refused')" ;;
    pin)
        send request-secret "$(encode 'PIN:')"
        if [ "$body" = "$(encode 1234)" ]; then send 'file-key 0' "$key"; fi
        ;;
    esac
fi
printf -- '-> done\n\n'
