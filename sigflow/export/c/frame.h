/* $name: $summary
 *
 * Written by sigflow. It is C99, and uses no heap and no mutable globals.
 * Flash: about $flash bytes, of which $tables are constant tables.
 * RAM: $ram bytes in ${name}_state, and a few hundred of stack. */

#ifndef ${NAME}_H_INCLUDED
#define ${NAME}_H_INCLUDED

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_FLASH_BYTES $flash
#define ${NAME}_RAM_BYTES $ram

typedef $real ${name}_real;

$constants

/* All the memory that it writes. The caller owns it, and may keep several. */
typedef struct {
$members
} ${name}_state;

/* Call this first, and again to start afresh. */
void ${name}_init(${name}_state *state);

$entry

#ifdef __cplusplus
}
#endif

#endif
