# spp plc --config examples/plc/settings.yaml
# `spp plc config explain` tells what each setting means.
PLC_NAME: Example Testbed
PLC_ROOT_USER: admin@example.org
PLC_SLICE_PREFIX: central
PLC_LISTEN: 127.0.0.1:8443
PLC_RESERVATION_GRANULARITY: 30min
