/** The client library. */
export type { FastPathCounters, QueueCounters, TunnelCounters } from "../actors/control/calls/counters.js";
export type { EndpointInfo } from "../actors/control/calls/endpoints.js";
export type { FastPathInfo } from "../actors/control/calls/fast-paths.js";
export type { InterfaceInfo } from "../actors/control/calls/interfaces.js";
export type { LocalPacket } from "../actors/control/calls/local.js";
export type { ReservationInfo } from "../actors/control/calls/reservation-file.js";
export type { Trace } from "../actors/control/calls/trace.js";
export type { LinkInfo, TunnelInfo } from "../actors/control/calls/tunnels.js";
export type { Filter } from "../actors/options/filters/filter-codec.js";
export { type ErrorCode, SppError } from "../runtime/errors.js";
export type { Args, LoadProgress, OperatorClient, Result, SliceClient } from "./client/client.js";
export { connect, connectOperator } from "./client/client.js";
export type { LocalChannel, OutgoingPacket } from "./client/local-channel.js";
