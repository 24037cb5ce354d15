cmake_minimum_required(VERSION 3.13)
project(impel_examples C CXX)
find_package(impel 0.1 REQUIRED)

add_executable(pendulum pendulum.c)
target_link_libraries(pendulum impel::static)

add_executable(ball ball.cpp)
target_link_libraries(ball impel::impel)

find_library(CVODE sundials_cvode)
if(CVODE)
  add_executable(cvode cvode.c)
  target_link_libraries(cvode impel::impel ${CVODE})
  # From SUNDIALS 7 on, the context has a library of its own.
  find_library(SUNDIALS_CORE sundials_core)
  if(SUNDIALS_CORE)
    target_link_libraries(cvode ${SUNDIALS_CORE})
  endif()
endif()
