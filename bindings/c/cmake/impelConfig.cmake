# Defines the targets impel::impel, which is the shared library, and impel::static.
if(TARGET impel::impel)
  return()
endif()

include(CMakeFindDependencyMacro)
find_dependency(Threads)
get_filename_component(_impel_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

add_library(impel::impel SHARED IMPORTED)
set_target_properties(impel::impel PROPERTIES
  IMPORTED_LOCATION "${_impel_prefix}/lib/libimpel.so"
  IMPORTED_NO_SONAME TRUE
  INTERFACE_INCLUDE_DIRECTORIES "${_impel_prefix}/include")

add_library(impel::static STATIC IMPORTED)
set_target_properties(impel::static PROPERTIES
  IMPORTED_LOCATION "${_impel_prefix}/lib/libimpel.a"
  INTERFACE_INCLUDE_DIRECTORIES "${_impel_prefix}/include"
  INTERFACE_LINK_LIBRARIES "Threads::Threads;${CMAKE_DL_LIBS};m")

unset(_impel_prefix)
