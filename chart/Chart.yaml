apiVersion: v2
name: relsync
description: Keeps SpiceDB in step with the events on NATS JetStream, and answers who can do what
type: application
version: 0.1.0
