/* The least that a forwarder can do in C on the sockets that a node uses: read a batch, and send it on untouched. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum { BATCH = 64, POLLS = 200, ROOM = 65536 + 64, SOCKET_BYTES = 4 << 20 };

static char payloads[BATCH][ROOM];
static union {
  struct cmsghdr header;
  char bytes[CMSG_SPACE(sizeof(int))];
} controls[BATCH];

static void set(int fd, int level, int name, int fallback, int value) {
  if (setsockopt(fd, level, name, &value, sizeof value)) setsockopt(fd, level, fallback, &value, sizeof value);
}

/* Turns the size that GRO reported for a message into a request for GSO at that size. */
static void segment_as_received(struct msghdr *message) {
  struct cmsghdr *control = CMSG_FIRSTHDR(message);
  if (!control) return;
  int size;
  memcpy(&size, CMSG_DATA(control), sizeof size);
  uint16_t segment = size;
  memcpy(CMSG_DATA(control), &segment, sizeof segment);
  control->cmsg_type = UDP_SEGMENT;
  control->cmsg_len = CMSG_LEN(sizeof segment);
}

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}}, next = own;
  next.sin_port = htons(atoi(argv[1]));
  socklen_t length = sizeof own;
  int fd = socket(AF_INET, SOCK_DGRAM, 0);
  set(fd, SOL_SOCKET, SO_RCVBUFFORCE, SO_RCVBUF, SOCKET_BYTES);
  set(fd, SOL_SOCKET, SO_SNDBUFFORCE, SO_SNDBUF, SOCKET_BYTES);
  set(fd, SOL_UDP, UDP_GRO, UDP_GRO, 1);
  if (bind(fd, (struct sockaddr *)&own, length) || getsockname(fd, (struct sockaddr *)&own, &length)) return 1;
  printf("ready %d\n", ntohs(own.sin_port));
  fflush(stdout);

  struct mmsghdr messages[BATCH];
  struct iovec pieces[BATCH];
  for (int count = BATCH;;) {
    for (int at = 0; at < count; at++) {
      pieces[at] = (struct iovec){payloads[at], ROOM};
      messages[at].msg_hdr = (struct msghdr){
          .msg_iov = &pieces[at], .msg_iovlen = 1, .msg_control = &controls[at], .msg_controllen = sizeof controls[at]};
    }
    /* Like a node, it polls for a moment before it sleeps, which spares the sender from waking it. */
    count = 0;
    for (int poll = 0; count <= 0; poll++)
      count = recvmmsg(fd, messages, BATCH, poll < POLLS ? MSG_DONTWAIT : MSG_WAITFORONE, NULL);
    for (int at = 0; at < count; at++) {
      pieces[at].iov_len = messages[at].msg_len;
      messages[at].msg_hdr.msg_name = &next;
      messages[at].msg_hdr.msg_namelen = sizeof next;
      segment_as_received(&messages[at].msg_hdr);
    }
    sendmmsg(fd, messages, count, 0);
  }
}
