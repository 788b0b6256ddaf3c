#!/bin/sh
# Counts the lines, words and bytes of what is posted to it.
if [ "$REQUEST_METHOD" != POST ]; then
  printf 'Status: 405\nAllow: POST\nContent-Type: text/plain\n\nPost some text here.\n'
  exit
fi
printf 'Content-Type: text/plain\n\n'
wc
