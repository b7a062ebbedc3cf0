# imaphook between a test mail server and a receiver that prints its callbacks.
# In this folder, start it:
#
#   docker compose up --build --detach
#
# Then send a mail and see its callback:
#
#   curl -sS --retry 30 --retry-delay 1 --retry-all-errors --crlf smtp://127.0.0.1:3025 --mail-from ada@example.org --mail-rcpt support@example.com -T hello.eml && docker compose logs --follow listen
#
# The secrets here are public, so the ports are open to this machine alone.

x-imaphook: &imaphook
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  imaphook:
    <<: *imaphook
    depends_on: [greenmail, listen]
    environment:
      LISTEN: ":8025"
      TMPDIR: /var/lib/imaphook # Large archives are read from temporary files, and a tmpfs counts as memory.
      IMAP_HOST: greenmail
      IMAP_PORT: "3143"
      IMAP_USER: support
      IMAP_PASSWORD: example-password
      CALLBACK_URL: http://listen:8026/mail
      IMAPHOOK_SECRET: &secret example-signing-secret
      IMAPHOOK_API_SECRET: example-console-secret
    ports: ["127.0.0.1:8025:8025"]
    volumes:
      - ./imaphook.yaml:/etc/imaphook/config.yaml:ro
      - state:/var/lib/imaphook
    stop_grace_period: 15s

  listen:
    <<: *imaphook
    command: [listen, --listen, ":8026"]
    environment:
      IMAPHOOK_SECRET: *secret
    healthcheck:
      disable: true # The image's check is for the daemon.

  greenmail:
    image: docker.io/greenmail/standalone:2.1.13
    environment:
      GREENMAIL_OPTS: >-
        -Dgreenmail.setup.test.smtp -Dgreenmail.setup.test.imap -Dgreenmail.hostname=0.0.0.0
        -Dgreenmail.users=support:example-password@example.com
    ports: ["127.0.0.1:3025:3025"]

volumes:
  state:
