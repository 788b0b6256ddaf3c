#!/bin/sh
# Shows how a request reaches a script.
printf 'Content-Type: text/plain; charset=utf-8\nX-Content-Type-Options: nosniff\n\n'
printf '%s=%s\n' REQUEST_METHOD "$REQUEST_METHOD" SCRIPT_NAME "$SCRIPT_NAME" PATH_INFO "$PATH_INFO" QUERY_STRING "$QUERY_STRING" REMOTE_ADDR "$REMOTE_ADDR"
