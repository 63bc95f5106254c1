/* A set in a file of one byte an element: set [none|fsync|dsync|msync]. It answers each line with
   all its elements. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { SIZE = 1 << 14, PORT = 7070 };

int main(int count, char **words) {
  const char *how = count > 1 ? words[1] : "none", *home = getenv("STATE");
  char place[200];
  printf("how=%s uid=%d in=%s\n", how, getuid(), getcwd(place, sizeof place));
  fflush(stdout);
  if (!home || chdir(home)) return 2;
  int file = open("set", O_RDWR | O_CREAT | (strcmp(how, "dsync") ? 0 : O_DSYNC), 0644);
  if (file < 0 || ftruncate(file, SIZE) || fsync(file) || fsync(open(".", O_RDONLY))) return 3;
  char *set = mmap(0, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  struct sockaddr_in address = {AF_INET, htons(PORT)};
  int yes = 1, server = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(server, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
  if (bind(server, (void *)&address, sizeof address) || listen(server, 100)) return 4;
  for (;;) {
    static char line[32], answer[8 * SIZE];
    int caller = accept(server, 0, 0), size = 0, got = read(caller, line, sizeof line - 1);
    if (got > 1) {
      line[got] = 0;
      int element = atoi(line) % SIZE;
      if (!strcmp(how, "msync")) set[element] = 1, msync(set, SIZE, MS_SYNC);
      else if (pwrite(file, "\1", 1, element) != 1) return 5;
      if (!strcmp(how, "fsync")) fsync(file);
    }
    for (int at = 0; at < SIZE; at++)
      if (set[at]) size += sprintf(answer + size, "%d ", at);
    answer[size++] = '\n';
    if (got > 0) send(caller, answer, size, MSG_NOSIGNAL);
    close(caller);
  }
}
